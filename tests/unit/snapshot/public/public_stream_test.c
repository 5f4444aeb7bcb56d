/* The streams of the public API. */
#include "client/include/sherd_stream.h"
#include "snapshot/backup/backup.h"
#include "support/rig.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    DATA_BYTES = 3 << 20
};

struct fixture {
    struct rig rig;
    sherd_job *job;
    sherd_writer *writer;
    uint8_t data[DATA_BYTES], read[DATA_BYTES];
};

static int set_up(void **state)
{
    struct fixture *fixture = *state = calloc(1, sizeof *fixture);
    assert_non_null(fixture);
    random_fill(&(uint64_t){1}, fixture->data, DATA_BYTES);
    rig_start(&fixture->rig, 1, 4, (struct store_settings){0});
    assert_ok(sherd_job_open(fixture->rig.store, &fixture->job));
    assert_ok(sherd_writer_open(fixture->rig.store, fixture->job, 0, &fixture->writer));
    return 0;
}

static void end_job(struct fixture *fixture)
{
    sherd_writer_close(fixture->writer);
    sherd_job_close(fixture->job);
    fixture->writer = NULL;
    fixture->job = NULL;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    end_job(fixture);
    rig_end(&fixture->rig);
    free(fixture);
    return 0;
}

static sherd_stream write_stream(struct fixture *fixture, size_t size, size_t step)
{
    sherd_stream stream;
    for (size_t done = 0; done < size; done += step)
        assert_ok(
            sherd_writer_write(fixture->writer, fixture->data + done, MIN(step, size - done)));
    assert_ok(sherd_writer_finish(fixture->writer, &stream));
    return stream;
}

static void assert_reads(struct fixture *fixture, sherd_reader *reader, size_t offset, size_t size,
                         size_t expected)
{
    size_t got;
    assert_ok(sherd_reader_read(reader, offset, fixture->read, size, &got));
    assert_int_equal(got, expected);
    assert_true(got == 0 || memcmp(fixture->read, fixture->data + offset, got) == 0);
}

/* Returns it open, at its start. */
static int write_file(struct fixture *fixture, const char *name, size_t offset, size_t size)
{
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/%s", fixture->rig.folder, name);
    int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0600);
    assert_int_equal(pwrite(fd, fixture->data + offset, size, 0), size);
    return fd;
}

static void any_writes_give_the_blocks_of_put(void **state)
{
    struct fixture *fixture = *state;
    const size_t sizes[] = {0, 1, DATA_BYTES}, steps[] = {7, 65537, DATA_BYTES};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct put_options options = {
            .env = env_system(), .name = "put", .fd = write_file(fixture, "input", 0, sizes[i])};
        sherd_stream put;
        assert_ok(snapshot_put(fixture->rig.store, &options, &(struct backup_result){0}));
        close(options.fd);
        assert_ok(sherd_stream_find(fixture->rig.store, "put", NULL, &put));
        assert_int_equal(put.size, sizes[i]);
        for (size_t j = 0; j < COUNT_OF(steps); j++) {
            sherd_stream written = write_stream(fixture, sizes[i], steps[j]);
            assert_memory_equal(&written, &put, sizeof put);
        }
    }
    assert_int_equal(sherd_job_sent_bytes(fixture->job), 0);
}

static void any_range_of_bytes_and_holes_reads_back(void **state)
{
    struct fixture *fixture = *state;
    sherd_stream stream;
    sherd_reader *reader;
    memset(fixture->data + MIB, 0, MIB);
    assert_ok(sherd_writer_write(fixture->writer, fixture->data, MIB));
    assert_ok(sherd_writer_skip(fixture->writer, MIB));
    assert_ok(sherd_writer_write(fixture->writer, fixture->data + 2 * MIB, MIB));
    assert_ok(sherd_writer_finish(fixture->writer, &stream));
    assert_ok(sherd_job_flush(fixture->job));
    assert_ok(sherd_reader_open(fixture->rig.store, &stream, &reader));
    uint64_t seed = 2;
    for (size_t round = 0, offset = 0; round < 200; round++) {
        if (offset == DATA_BYTES || random_below(&seed, 2))
            offset = random_below(&seed, DATA_BYTES);
        size_t size = random_below(&seed, 200000), expected = MIN(size, DATA_BYTES - offset);
        assert_reads(fixture, reader, offset, size, expected);
        offset += expected;
    }
    assert_reads(fixture, reader, 0, DATA_BYTES, DATA_BYTES);
    assert_reads(fixture, reader, DATA_BYTES, 1, 0);
    assert_reads(fixture, reader, SIZE_MAX, 1, 0);
    sherd_reader_close(reader);
}

static void a_packed_file_of_a_backup_is_a_stream(void **state)
{
    struct fixture *fixture = *state;
    char first[PATH_MAX], second[PATH_MAX];
    close(write_file(fixture, "a", 100, 100));
    close(write_file(fixture, "b", 0, 50));
    (void)snprintf(first, sizeof first, "%s/a", fixture->rig.folder);
    (void)snprintf(second, sizeof second, "%s/b", fixture->rig.folder);
    const struct backup_options options = {.env = env_system(),
                                           .name = "tree",
                                           .paths = (const char *[]){first, second},
                                           .path_count = 2};
    sherd_store *store = fixture->rig.store;
    sherd_stream stream;
    sherd_reader *reader;
    assert_ok(snapshot_backup(store, &options, &(struct backup_result){0}));
    assert_status(sherd_stream_find(store, "tree", NULL, &stream), ERR_INVALID);
    assert_status(sherd_stream_find(store, "tree", "/", &stream), ERR_INVALID);
    assert_status(sherd_stream_find(store, "tree", "c", &stream), ERR_MISSING);
    assert_ok(sherd_stream_find(store, "tree", "b", &stream));
    assert_int_equal(stream.layout, 100 << 8 | 3);
    assert_ok(sherd_reader_open(store, &stream, &reader));
    assert_reads(fixture, reader, 10, 100, 40);
    sherd_reader_close(reader);
}

static void a_lost_range_fails_alone(void **state)
{
    struct fixture *fixture = *state;
    sherd_writer *strong;
    sherd_reader *reader;
    sherd_stream stream;
    size_t got;
    assert_ok(sherd_writer_open(fixture->rig.store, fixture->job, 6, &strong));
    assert_ok(sherd_writer_write(strong, fixture->data, MIB));
    assert_ok(sherd_writer_finish(strong, &stream));
    sherd_writer_close(strong);
    assert_ok(sherd_job_flush(fixture->job));
    stream = write_stream(fixture, DATA_BYTES, MIB);
    assert_ok(sherd_job_flush(fixture->job));
    end_job(fixture);
    rig_close(&fixture->rig);
    rig_unplug(&fixture->rig, 0);
    rig_unplug(&fixture->rig, 1);
    assert_ok(rig_open(&fixture->rig));

    assert_ok(sherd_reader_open(fixture->rig.store, &stream, &reader));
    assert_status(sherd_reader_read(reader, 0, fixture->read, DATA_BYTES, &got), ERR_CORRUPT);
    assert_in_range(got, MIB / 2, MIB);
    assert_memory_equal(fixture->read, fixture->data, got);
    assert_status(sherd_reader_read(reader, got, fixture->read, 1, &got), ERR_CORRUPT);
    assert_reads(fixture, reader, 5, 1000, 1000);
    sherd_reader_close(reader);
}

static void mistakes_are_refused_and_leave_no_snapshot(void **state)
{
    struct fixture *fixture = *state;
    sherd_store *store = fixture->rig.store;
    char label[SHERD_LABEL_BYTES];
    sherd_writer *writer;
    sherd_reader *reader;
    sherd_stream stream = write_stream(fixture, 10, 10);
    const sherd_stream wrong[] = {{10, 4, stream.address},
                                  {10, 0, stream.address},
                                  {10, 1 << 8 | 1, stream.address},
                                  {UINT64_MAX, stream.layout, stream.address},
                                  {.size = 10, .layout = stream.layout}};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        assert_status(sherd_reader_open(store, &wrong[i], &reader), ERR_INVALID);
    assert_status(sherd_writer_open(store, fixture->job, 12, &writer), ERR_INVALID);
    assert_status(sherd_writer_commit(fixture->writer, label), ERR_INVALID);

    assert_ok(sherd_writer_open_snapshot(store, "short", 0, &writer));
    assert_ok(sherd_writer_write(writer, fixture->data, MIB));
    assert_status(sherd_writer_finish(writer, &stream), ERR_INVALID);
    assert_status(sherd_writer_skip(writer, UINT64_MAX), ERR_INVALID);
    assert_status(sherd_writer_commit(writer, label), ERR_INVALID);
    sherd_writer_close(writer);
    assert_status(sherd_stream_find(store, "short", NULL, &stream), ERR_MISSING);

    assert_ok(sherd_writer_open_snapshot(store, "once", 0, &writer));
    assert_ok(sherd_writer_commit(writer, label));
    assert_status(sherd_writer_commit(writer, label), ERR_INVALID);
    sherd_writer_close(writer);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(any_writes_give_the_blocks_of_put),
        TEST(any_range_of_bytes_and_holes_reads_back),
        TEST(a_packed_file_of_a_backup_is_a_stream),
        TEST(a_lost_range_fails_alone),
        TEST(mistakes_are_refused_and_leave_no_snapshot),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
