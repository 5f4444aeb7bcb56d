#include "snapshot/cache/page_bases.h"

#include "snapshot/format/format.h"
#include "snapshot/format/path.h"
#include "snapshot/os/posix.h"

#include <stdlib.h>

/* No file has this path. */
#define PAGES_KEY text_slice("/pages")

struct page_bases {
    struct cache_lists *lists;

    /* `place` is that of the first old page that was not skipped. */
    struct cache_file old;
    struct buffer frame, old_path;
    struct cursor unread;
    struct page_place place;
    sherd_address address;

    bool started;
    struct cache_writer new;
    struct buffer scratch, new_path, placed;
};

static void read_page(struct page_bases *bases)
{
    struct cursor *in = &bases->unread;
    if (in->left == 0 && cache_file_read(&bases->old, &bases->frame))
        *in = cursor_over(buffer_slice(&bases->frame));
    cache_take_path(in, &bases->old_path);
    bases->place.path = buffer_slice(&bases->old_path);
    bases->place.folder_bytes = cursor_bounded(in, (uint32_t)bases->place.path.size);
    bases->address = cursor_address(in);
    if (in->failed) {
        posix_close(bases->old.fd);
        bases->old.fd = -1;
    }
}

status page_bases_new(struct cache_lists *lists, struct page_bases **out)
{
    struct page_bases *bases = malloc(sizeof *bases);
    if (!bases)
        return error_memory();
    *bases = (struct page_bases){.lists = lists, .new.file.fd = -1};
    cache_lists_read(lists, PAGES_KEY, &bases->old);
    if (bases->old.fd >= 0)
        read_page(bases);
    *out = bases;
    return OK;
}

void page_bases_free(struct page_bases *bases)
{
    if (!bases)
        return;
    cache_writer_close(&bases->new);
    posix_close(bases->old.fd);
    buffer_free(&bases->frame);
    buffer_free(&bases->old_path);
    buffer_free(&bases->scratch);
    buffer_free(&bases->new_path);
    buffer_free(&bases->placed);
    free(bases);
}

void page_bases_finish(struct page_bases *bases)
{
    cache_lists_finish(bases->lists, &bases->new);
}

static bool is_below(struct slice path, struct slice folder)
{
    return path.size > folder.size &&
           (folder.size == 0 ||
            (path.data[folder.size] == '/' && memcmp(path.data, folder.data, folder.size) == 0));
}

/* A page ends after everything below its last entry. */
static bool ends_before(struct page_place a, struct page_place b)
{
    if (is_below(a.path, b.path) || is_below(b.path, a.path))
        return a.path.size > b.path.size;
    int order = path_compare(a.path, b.path);
    return order ? order < 0 : a.folder_bytes > b.folder_bytes;
}

static struct slice folder_of(struct page_place place)
{
    return (struct slice){place.path.data, place.folder_bytes};
}

status page_bases_place(struct page_bases *bases, struct slice folder, struct slice last_name,
                        struct page_place *out)
{
    TRY(path_set(&bases->placed, 0, folder));
    TRY(path_set(&bases->placed, folder.size, last_name));
    *out = (struct page_place){buffer_slice(&bases->placed), folder.size};
    return OK;
}

const sherd_address *page_bases_find(struct page_bases *bases, struct page_place place)
{
    while (bases->old.fd >= 0 && ends_before(bases->place, place))
        read_page(bases);
    bool found = bases->old.fd >= 0 && path_compare(folder_of(bases->place), folder_of(place)) == 0;
    return found ? &bases->address : NULL;
}

status page_bases_note(struct page_bases *bases, struct page_place place, struct draft *list)
{
    if (!bases->started)
        cache_lists_write(bases->lists, PAGES_KEY, &bases->new);
    bases->started = true;
    buffer_clear(&bases->scratch);
    TRY(cache_put_path(&bases->scratch, &bases->new_path, place.path));
    buffer_put_varint(&bases->scratch, place.folder_bytes);
    TRY(buffer_status(&bases->scratch));
    return cache_writer_add(&bases->new, buffer_slice(&bases->scratch), list, true);
}
