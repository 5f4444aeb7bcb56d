#include "snapshot/tree/lost_entries.h"

#include "snapshot/format/detached_pointer.h"
#include "snapshot/format/path.h"
#include "snapshot/tree/folder_writer.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct lost_name lost_entries_name(const struct chunker *chunker, const struct content *lost)
{
    struct lost_name name;
    struct slice address = {lost->address.bytes, sherd_address_size(&lost->address)};
    (void)snprintf(name.text, sizeof name.text, "lost-entries-%016" PRIx64,
                   chunker_hash(chunker, 0, address));
    return name;
}

struct entry lost_entries_entry(const struct entry *folder, const struct content *lost,
                                const struct lost_name *name)
{
    struct entry entry = *folder;
    entry.name = text_slice(name->text);
    entry.content = *lost;
    entry.content.link_count = 0;
    return entry;
}

static status write_subfolder(struct spool *spool, const struct entry *top, struct drafted *out)
{
    struct draft *lost;
    TRY(draft_of_address(&top->content.address, &lost));
    const struct lost_name name = lost_entries_name(spool_chunker(spool), &top->content);
    const struct entry entry = lost_entries_entry(top, &top->content, &name);
    struct folder_writer writer;
    folder_writer_open(&writer, spool);
    status code = folder_writer_add(&writer, &entry, lost);
    if (code == OK)
        code = folder_writer_finish(&writer, out);
    folder_writer_close(&writer);
    draft_release(lost);
    return code;
}

static status write_again(struct spool *spool, const struct block_copy *block, struct draft **out)
{
    size_t count = block->pointers.count;
    struct draft **children = calloc(count + 1, sizeof(struct draft *));
    status code = children ? OK : error_memory();
    for (size_t i = 0; code == OK && i < count; i++)
        code = draft_of_address(&block->pointers.items[i], &children[i]);
    if (code == OK)
        code = spool_add(spool, buffer_slice(&block->data), children, count, out);
    for (size_t i = 0; children && i < count; i++)
        draft_release(children[i]);
    free(children);
    return code;
}

static status replace(struct fetcher *fetcher, struct spool *spool, struct entry *top)
{
    struct block_copy block = {0};
    struct drafted drafted = {top->content, NULL};
    status code = fetcher_read(fetcher, &top->content.address, &block);
    if (code == OK)
        code = detached_restore(fetcher, &block);
    if (code == OK && block.data.size)
        code = write_again(spool, &block, &drafted.draft);
    else if (code == OK || code == ERR_CORRUPT)
        code = write_subfolder(spool, top, &drafted);
    if (code == OK)
        code = spool_wait(spool, drafted.draft);
    if (code == OK) {
        top->content = drafted.content;
        top->content.address = *draft_address(drafted.draft);
    }
    draft_release(drafted.draft);
    block_copy_free(&block);
    return code;
}

status lost_entries_replace_top(sherd_store *store, sherd_job *job, unsigned redundancy,
                                struct entry *top)
{
    struct spool *spool;
    TRY(spool_new(env_system(), store, job, redundancy, &spool));
    struct anchors anchors = {0};
    struct fetcher fetcher = {store, .anchors = &anchors};
    spool_set_detacher(spool, &(struct detacher){.anchors = &anchors});
    status code = replace(&fetcher, spool, top);
    spool_free(spool);
    fetcher_close(&fetcher);
    anchors_close(&anchors);
    return code;
}
