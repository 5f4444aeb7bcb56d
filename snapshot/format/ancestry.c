#include "snapshot/format/ancestry.h"

#include "chunker/chunker.h"
#include "snapshot/format/entry_codec.h"
#include "snapshot/format/format.h"
#include "snapshot/format/path.h"

#include <stdlib.h>

enum {
    /* How many ancestors are kept beyond the latest of each line. They are needed when merges have
     * crossed. */
    MAX_SPARES = 8,
    /* Every commit repeats its ancestors' tops. */
    MAX_TOP_XATTR_BYTES = 4 << 10
};

struct candidates {
    size_t count;
    const struct version *items[2 * ANCESTRY_MAX_ANCESTORS + 3];
};

void ancestry_drop_ancestors(struct ancestry *ancestry)
{
    while (ancestry->ancestors.count)
        free(ancestry->ancestors.items[--ancestry->ancestors.count].top);
}

void ancestry_free(struct ancestry *ancestry)
{
    ancestry_drop_ancestors(ancestry);
    free(ancestry->ancestors.items);
    free(ancestry->self.top);
    *ancestry = (struct ancestry){0};
}

uint64_t line_of(const sherd_store *store, const char *name, uint64_t birth)
{
    struct chunker chunker;
    chunker_init(&chunker, sherd_store_cut_seed(store));
    return chunker_hash(&chunker, chunker_hash(&chunker, birth, text_slice(name)),
                        (struct slice){sherd_store_id(store), SHERD_STORE_ID_BYTES});
}

struct ancestry ancestry_first(uint64_t birth, uint64_t line)
{
    return (struct ancestry){birth, .self.versions =
                                        version_vector_next(&(struct version_vector){0}, line)};
}

struct ancestry ancestry_newborn(const struct env *env, const sherd_store *store, const char *name)
{
    uint64_t birth;
    env_random(env, &birth, sizeof birth);
    birth |= 1;
    return ancestry_first(birth, line_of(store, name, birth));
}

static status add_ancestor(struct ancestry *ancestry, struct version version, struct entry top)
{
    TRY(ARRAY_RESERVE(&ancestry->ancestors, 1));
    if (top.xattrs.size > MAX_TOP_XATTR_BYTES)
        top.xattrs.size = 0;
    top.acl_names.size = 0; /* a merge takes none from an ancestor */
    version.top = entry_clone(&top);
    if (!version.top)
        return error_memory();
    ancestry->ancestors.items[ancestry->ancestors.count++] = version;
    return OK;
}

static bool is_kept(const struct ancestry *ancestry, const struct version *version)
{
    for (size_t i = 0; i < ancestry->ancestors.count; i++) {
        const struct version_vector *kept = &ancestry->ancestors.items[i].versions;
        if (version_vector_includes(kept, &version->versions) &&
            version_vector_includes(&version->versions, kept))
            return true;
    }
    return false;
}

static struct candidates list_candidates(struct parents parents, uint64_t line)
{
    struct candidates list = {0};
    if (parents.theirs)
        list.items[list.count++] = &parents.theirs->self;
    /* Whoever descends from an earlier snapshot of this line keeps that tree. */
    if (ancestry_line(parents.ours) != line)
        list.items[list.count++] = &parents.ours->self;
    if (parents.common)
        list.items[list.count++] = parents.common;
    for (size_t i = 0; i < ANCESTRY_MAX_ANCESTORS; i++) {
        if (i < parents.ours->ancestors.count)
            list.items[list.count++] = &parents.ours->ancestors.items[i];
        if (parents.theirs && i < parents.theirs->ancestors.count)
            list.items[list.count++] = &parents.theirs->ancestors.items[i];
    }
    return list;
}

/* The candidate not yet kept that the fewest others descend from. NULL if all are kept. */
static const struct version *find_spare(const struct ancestry *ancestry,
                                        const struct candidates *list)
{
    const struct version *spare = NULL;
    size_t fewest = SIZE_MAX;
    for (size_t i = 0; i < list->count; i++) {
        size_t later = 0;
        for (size_t j = 0; j < list->count; j++)
            later +=
                !version_vector_includes(&list->items[i]->versions, &list->items[j]->versions) &&
                version_vector_includes(&list->items[j]->versions, &list->items[i]->versions);
        if (later < fewest && !is_kept(ancestry, list->items[i])) {
            spare = list->items[i];
            fewest = later;
        }
    }
    return spare;
}

static status keep_latest(struct ancestry *ancestry, const struct candidates *list,
                          struct line_version latest)
{
    for (size_t i = 0; i < list->count; i++) {
        const struct version_vector *versions = &list->items[i]->versions;
        if (versions->own_count == 1 && versions->lines[0].line == latest.line &&
            versions->lines[0].order == latest.order)
            return add_ancestor(ancestry, *list->items[i], *list->items[i]->top);
    }
    return OK;
}

status ancestry_inherit(struct ancestry *ancestry, struct parents parents)
{
    struct version_vector *versions = &ancestry->self.versions, both = parents.ours->self.versions;
    if (parents.theirs) {
        bool fits = version_vector_join(&both, &parents.theirs->self.versions, &both);
        ASSERT(fits);
    }
    *versions = version_vector_next(&both, ancestry_line(ancestry));

    const struct candidates list = list_candidates(parents, ancestry_line(ancestry));
    const size_t *kept = &ancestry->ancestors.count;
    for (size_t i = 1; i < versions->count && *kept < ANCESTRY_MAX_ANCESTORS - MAX_SPARES; i++)
        TRY(keep_latest(ancestry, &list, versions->lines[i]));
    const struct version *spare;
    for (size_t limit = *kept + MAX_SPARES; *kept < limit && (spare = find_spare(ancestry, &list));)
        TRY(add_ancestor(ancestry, *spare, *spare->top));
    return OK;
}

static bool has_pointer(const struct version *version)
{
    return version->top->content.form != CONTENT_NONE;
}

static status drop_lost(struct ancestry *ancestry, sherd_store *store, sherd_batch *batch)
{
    struct version *items = ancestry->ancestors.items;
    for (size_t i = 0; i < ancestry->ancestors.count; i++)
        if (has_pointer(&items[i]))
            TRY(sherd_batch_add_address(batch, &items[i].top->content.address));
    if (sherd_batch_count(batch))
        TRY(sherd_check(store, batch));
    size_t kept = 0, checked = 0;
    for (size_t i = 0; i < ancestry->ancestors.count; i++) {
        if (has_pointer(&items[i]) && block_status(batch, checked++) == ERR_CORRUPT)
            free(items[i].top);
        else
            items[kept++] = items[i];
    }
    ancestry->ancestors.count = kept;
    return OK;
}

status ancestry_drop_lost(struct ancestry *ancestry, sherd_store *store)
{
    sherd_batch *batch = sherd_batch_new();
    status code = batch ? drop_lost(ancestry, store, batch) : error_memory();
    sherd_batch_free(batch);
    return code;
}

size_t ancestry_encode(struct buffer *out, const struct ancestry *ancestry,
                       sherd_address pointers[ANCESTRY_MAX_ANCESTORS])
{
    size_t pointer_count = 0;
    buffer_put_varint(out, ancestry->birth);
    buffer_put_u64(out, ancestry_line(ancestry));
    version_vector_encode(out, &ancestry->self.versions, 1);
    buffer_put_varint(out, ancestry->ancestors.count);
    for (size_t i = 0; i < ancestry->ancestors.count; i++) {
        const struct version *ancestor = &ancestry->ancestors.items[i];
        version_vector_encode(out, &ancestor->versions, 0);
        buffer_put_varint(out, ancestor->versions.own_count);
        buffer_put_varint(out, ancestor->tally.bytes);
        buffer_put_varint(out, ancestor->tally.files);
        buffer_put_varint(out, ancestor->tally.folders);
        entry_encode(out, ancestor->top, false);
        if (has_pointer(ancestor))
            pointers[pointer_count++] = ancestor->top->content.address;
    }
    return pointer_count;
}

static bool decode_ancestor(struct cursor *in, struct version *version, struct entry *top)
{
    bool follows;
    version_vector_decode(in, &version->versions, 0);
    version->versions.own_count = cursor_bounded(in, (uint32_t)version->versions.count);
    version->tally.bytes = cursor_varint(in);
    version->tally.files = cursor_varint(in);
    version->tally.folders = cursor_varint(in);
    return entry_decode(in, top, &follows) && top->type == ENTRY_FOLDER && !top->name.size &&
           version->versions.own_count;
}

status ancestry_decode(struct cursor *in, const sherd_address *pointers, size_t pointer_count,
                       struct ancestry *out)
{
    uint64_t birth = cursor_varint(in);
    *out = ancestry_first(birth, cursor_u64(in));
    version_vector_decode(in, &out->self.versions, 1);
    size_t taken = 0;
    for (size_t left = cursor_bounded(in, ANCESTRY_MAX_ANCESTORS); left; left--) {
        struct version version = {0};
        struct entry top;
        if (!decode_ancestor(in, &version, &top))
            return format_malformed(FORMAT_ROOT);
        if (top.content.form != CONTENT_NONE) {
            if (taken == pointer_count)
                return format_malformed(FORMAT_ROOT);
            top.content.address = pointers[taken++];
        }
        TRY(add_ancestor(out, version, top));
    }
    return in->failed || taken != pointer_count ? format_malformed(FORMAT_ROOT) : OK;
}
