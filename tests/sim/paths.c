#include "sim/paths.h"
#include "local/local_store.h"

#include "local/recover.h"
#include "sim/operator.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static const struct disk_setting disks[] = {
    {"/disk-0", 0}, {"/disk-1", 0}, {"/disk-2", 0}, {"/disk-3", 0}};

static status try_to_open(const char *passphrase, sherd_store **store)
{
    return operator_open(STORE_FOLDER, NULL, passphrase, 1, store);
}

/* ---- The paths ---- */

static status init(void)
{
    return local_store_create(
        env_system(), STORE_FOLDER,
        &(struct store_settings){disks, COUNT_OF(disks), 4, 1, .supernodes = 1});
}

static status back_up(struct restored_file *subject, sherd_store *store)
{
    TRY(model_store_dag(&subject->model, store, 0));
    return model_store_stream(&subject->model, store);
}

static status restore(struct restored_file *subject, sherd_store *store)
{
    TRY(model_read(&subject->model.items[0], store));
    return model_read(&subject->model.items[1], store);
}

static status commit(struct restored_file *subject, sherd_store *store)
{
    return model_store_volume(&subject->model, store, 1);
}

/* The first stream is the base of the second's deltas. */
static status forget(struct restored_file *subject, sherd_store *store)
{
    for (unsigned i = 0; i < 2; i++)
        if (subject->model.items[i].fate == FATE_LIVE)
            TRY(model_forget(&subject->model.items[i], store));
    return OK;
}

static status collect(struct restored_file *subject, sherd_store *store)
{
    (void)subject;
    Pb__GcProgress progress = {.abandons = true};
    return operator_collect(store, &progress);
}

static status scrub(struct restored_file *subject, sherd_store *store)
{
    (void)subject;
    return operator_scrub(store, &(Pb__ScrubProgress){0});
}

static status replace_disk(struct restored_file *subject, sherd_store *store)
{
    (void)subject;
    TRY(admin_add_disk(store, NULL, "/new-disk", 0));
    TRY(operator_rebuild(store, REBUILD_ALL));
    return admin_remove_disks(store, &(struct disk_numbers){&(uint32_t){0}, 1, 1}, false);
}

static status split(struct restored_file *subject, sherd_store *store)
{
    (void)subject;
    struct status_summary summary;
    TRY(operator_status(store, &summary));
    if (summary.supernode_count == 1)
        TRY(operator_split(store));
    return operator_rebuild(store, REBUILD_MOVE);
}

static status recode(struct restored_file *subject, sherd_store *store)
{
    (void)subject;
    TRY(admin_tune(store, &(Pb__Tuning){.redundancy = 2}));
    return operator_rebuild(store, REBUILD_MOVE);
}

static status change_passphrase(struct restored_file *subject, sherd_store *store)
{
    const char *next = subject->passphrase_tried = "another";
    TRY(admin_set_passphrase(store, (struct slice){(const uint8_t *)next, strlen(next)}));
    subject->passphrase = next;
    return OK;
}

static status recover(void)
{
    return recover_local(env_system(), STORE_FOLDER,
                         &(struct recovery_settings){&disks[1].path, .path_count = 1},
                         &(struct recovery){0});
}

/* ---- Where they start ---- */

static void forget_some(struct restored_file *subject)
{
    sherd_store *store;
    require(try_to_open(NULL, &store));
    require(forget(subject, store));
    sherd_close(store);
}

static void lose_disk(struct restored_file *subject)
{
    platter_replace(&subject->machine.files.platter, disks[0].path, NULL);
}

static void lose_folder(struct restored_file *subject)
{
    platter_replace(&subject->machine.files.platter, STORE_FOLDER, NULL);
}

static void spoil_containers(struct restored_file *subject)
{
    const struct links *links = &subject->machine.files.platter.seen;
    for (const struct link *link = links->items; link < links->items + links->count; link++) {
        if (!path_below(link->path, "/disk-0/containers"))
            continue;
        for (size_t at = 500; at < link->inode->seen.size; at += 20000)
            inode_write(link->inode, "damage", MIN(6, link->inode->seen.size - at), at);
        inode_sync(link->inode);
    }
}

const struct path_taken paths[PATH_COUNT] = {
    {"init", .found = init},
    {"backup", .act = back_up},
    {"restore", .act = restore},
    {"commit", .act = commit},
    {"forget", .act = forget},
    {"collect", forget_some, .act = collect},
    {"scrub", spoil_containers, .act = scrub},
    {"rebuild", lose_disk, .act = replace_disk},
    {"split", .act = split},
    {"recode", .act = recode},
    {"passphrase", .act = change_passphrase},
    {"recover", lose_folder, .found = recover},
};

const struct path_taken *path_named(const char *name)
{
    for (size_t i = 0; i < PATH_COUNT; i++)
        if (strcmp(paths[i].name, name) == 0)
            return &paths[i];
    return NULL;
}

struct restored_file *subject_copy(struct restored_file *subject, enum index_fate fate)
{
    struct restored_file *copy = malloc(sizeof *copy);
    ASSERT(copy);
    *copy = *subject;
    copy->machine = (struct machine){0};
    machine_copy(&subject->machine, fate, &copy->machine);
    return copy;
}

void subject_discard(struct restored_file *subject)
{
    machine_end(&subject->machine);
    free(subject);
}

void subject_prepare(void *argument)
{
    struct restored_file *subject = argument;
    sherd_store *store;
    if (subject->path->found == init)
        return;
    require(init());
    require(try_to_open(NULL, &store));
    require(back_up(subject, store));
    require(commit(subject, store));
    require(back_up(subject, store));
    require(back_up(subject, store));
    sherd_close(store);
    if (subject->path->prepare)
        subject->path->prepare(subject);
}

void subject_take_path(void *argument)
{
    struct restored_file *subject = argument;
    sherd_store *store = NULL;
    status code = subject->path->found ? subject->path->found() : OK;
    if (code == OK)
        code = try_to_open(subject->passphrase, &store);
    if (code == OK && subject->path->act)
        code = subject->path->act(subject, store);
    subject->is_done = code == OK;
    if (code != OK && !*error_message())
        violation("it failed with %d, and without a message", code);
    if (code != OK)
        stage_say("it failed: %s", error_message());
    sherd_close(store);
}

/* ---- Afterwards ---- */

static sherd_store *open_and_check(struct restored_file *subject)
{
    sherd_store *store;
    status code = try_to_open(subject->passphrase, &store);
    if (code != OK && subject->passphrase != subject->passphrase_tried)
        code = try_to_open(subject->passphrase = subject->passphrase_tried, &store);
    if (code != OK && subject->path->found && !subject->is_done) {
        require(subject->path->found());
        code = try_to_open(NULL, &store);
    }
    if (code != OK)
        violation("the store does not open: %s", error_message());
    subject->passphrase_tried = subject->passphrase;
    require(model_check(&subject->model, store));
    return store;
}

void subject_check(void *subject)
{
    sherd_close(open_and_check(subject));
}

static void require_health(sherd_store *store)
{
    Pb__ScrubProgress scrubbed;
    struct status_summary summary;
    require(operator_scrub(store, &scrubbed));
    require(operator_rebuild(store, REBUILD_MOVE));
    require(operator_status(store, &summary));
    if (scrubbed.lost_blocks || summary.health != HEALTH_HEALTHY || !summary.margin.disks)
        violation("health is %d: %" PRIu64 " blocks are lost, and %u disks may fail",
                  summary.health, scrubbed.lost_blocks, summary.margin.disks);
}

void subject_check_and_finish(void *argument)
{
    struct restored_file *subject = argument;
    sherd_store *store = open_and_check(subject);
    if (subject->path->act && !subject->is_done)
        require(subject->path->act(subject, store));
    subject->is_done = true;
    require(model_store_dag(&subject->model, store, 0));
    require_health(store);
    require(operator_audit(store));
    sherd_close(store);
}

void subject_check_undamaged(void *subject)
{
    Pb__ScrubProgress scrubbed;
    sherd_store *store = open_and_check(subject);
    require(operator_scrub(store, &scrubbed));
    if (scrubbed.damaged_fragments)
        violation("%" PRIu64 " fragments did not outlast the power cut",
                  scrubbed.damaged_fragments);
    sherd_close(store);
}
