#include "drivers/fs/orphans.h"

#include <stdlib.h>

enum {
    KEY_KIND = 'o',
    ID_BYTES = 8,
    MAX_CHILDREN = 256
};

static const uint8_t block_text[] = "open files";

struct orphan_key {
    uint8_t bytes[SNAPSHOT_MAX_NAME_BYTES + 2 + ID_BYTES];
    size_t size;
};

static struct orphan_key key_of(const struct orphan_roots *roots, uint64_t id)
{
    struct orphan_key key = {.size = roots->prefix_bytes + ID_BYTES};
    memcpy(key.bytes, roots->prefix, roots->prefix_bytes);
    store_u64(key.bytes + roots->prefix_bytes, id);
    return key;
}

static sherd_status note_key(void *context, const void *key, size_t size)
{
    struct orphan_roots *roots = context;
    if (size != roots->prefix_bytes + ID_BYTES)
        return OK;
    return ARRAY_PUSH(&roots->ids, load_u64((const uint8_t *)key + roots->prefix_bytes));
}

status orphan_roots_open(struct orphan_roots *roots, sherd_store *store, const char *volume)
{
    size_t size = strlen(volume) + 1;
    ASSERT(size < sizeof roots->prefix);
    *roots = (struct orphan_roots){store, .prefix_bytes = size + 1};
    memcpy(roots->prefix, volume, size);
    roots->prefix[size] = KEY_KIND;
    return sherd_root_list(store, roots->prefix, roots->prefix_bytes, note_key, roots);
}

void orphan_roots_close(struct orphan_roots *roots)
{
    free(roots->ids.items);
}

/* Without a save, the content is what the node has now. False if there is no block to keep. */
static bool find_block(const struct save *save, const struct fs_node *node, sherd_address *out)
{
    struct content content = save ? save_entry(save, node).content : node->entry.content;
    *out = content.address;
    return node->entry.type == ENTRY_FILE && content.form != CONTENT_NONE;
}

/* 0 only if they have no block. */
static uint64_t fingerprint_of(const struct node_tree *nodes, const struct save *save,
                               const struct fs_node *orphans)
{
    uint64_t mark = 0;
    sherd_address address;
    for (const struct fs_node *node = orphans; node; node = node->next)
        if (find_block(save, node, &address))
            mark =
                chunker_hash(&nodes->chunker, mark, (struct slice){address.bytes, sizeof address}) |
                1;
    return mark;
}

bool orphan_roots_hold(const struct orphan_roots *roots, const struct node_tree *nodes,
                       const struct fs_node *orphans)
{
    return fingerprint_of(nodes, NULL, orphans) == roots->fingerprint;
}

struct children {
    struct draft *items[MAX_CHILDREN];
    size_t count;
};

static void children_clear(struct children *children)
{
    while (children->count)
        draft_release(children->items[--children->count]);
}

/* Replaces them with one block that points to them all. */
static status fold(struct spool *spool, struct children *children)
{
    struct draft *parent;
    TRY(spool_add(spool, (struct slice){block_text, sizeof block_text}, children->items,
                  children->count, &parent));
    children_clear(children);
    children->items[children->count++] = parent;
    return OK;
}

/* Leaves its top block as the only child. */
static status write_tree(const struct save *save, const struct fs_node *orphans,
                         struct children *children)
{
    sherd_address address;
    for (const struct fs_node *node = orphans; node; node = node->next) {
        if (!find_block(save, node, &address))
            continue;
        if (children->count == MAX_CHILDREN)
            TRY(fold(save->spool, children));
        TRY(save_draft(save, node, &children->items[children->count]));
        children->count++;
    }
    TRY(fold(save->spool, children));
    return spool_wait(save->spool, children->items[0]);
}

static status write_root(struct orphan_roots *roots, sherd_job *job, const sherd_address *top)
{
    uint64_t id;
    env_random(env_system(), &id, sizeof id);
    id |= 1;
    /* The id is recorded first, since a write that fails may still have been stored. */
    TRY(ARRAY_PUSH(&roots->ids, id));
    struct orphan_key key = key_of(roots, id);
    sherd_batch *batch = sherd_batch_new();
    status code =
        batch ? (status)sherd_batch_add_block(batch, block_text, sizeof block_text, top, 1, 0)
              : error_memory();
    if (code == OK)
        code = sherd_root_write(job, key.bytes, key.size, batch);
    sherd_batch_free(batch);
    TRY(code);
    roots->current_id = id;
    roots->tree = (struct content){CONTENT_BLOCK, .address = *top};
    return OK;
}

status orphan_roots_update(struct orphan_roots *roots, sherd_job *job, const struct save *save,
                           const struct fs_node *orphans)
{
    uint64_t fingerprint = fingerprint_of(save->nodes, save, orphans);
    status code = OK;
    if (fingerprint == 0) {
        roots->current_id = 0;
        roots->tree = (struct content){0};
    } else if (fingerprint != roots->fingerprint) {
        struct children children = {0};
        code = write_tree(save, orphans, &children);
        if (code == OK)
            code = write_root(roots, job, draft_address(children.items[0]));
        children_clear(&children);
    }
    if (code == OK)
        roots->fingerprint = fingerprint;
    return code;
}

status orphan_roots_prune(struct orphan_roots *roots)
{
    for (size_t i = roots->ids.count; i-- > 0;) {
        if (roots->ids.items[i] == roots->current_id)
            continue;
        struct orphan_key key = key_of(roots, roots->ids.items[i]);
        status code = sherd_root_delete(roots->store, key.bytes, key.size);
        if (code != OK && code != ERR_MISSING && code != ERR_REFUSED)
            return code;
        roots->ids.items[i] = roots->ids.items[--roots->ids.count];
    }
    return OK;
}
