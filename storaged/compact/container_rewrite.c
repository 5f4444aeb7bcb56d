#include "storaged/compact/container_rewrite.h"

#include "cluster/fetch/alternate_record.h"
#include "format/container/record_filter.h"
#include "format/container/synchrun.h"
#include "storaged/disk/container_scan.h"
#include "storaged/disk/disk_space.h"
#include "storaged/disk/staged_container.h"

#include <stdlib.h>

enum {
    BUFFERED_BYTES = 1 << 20 /* for all the outputs together */
};

status container_owners(const struct container_info *info, const struct map *map, uint32_t disk,
                        struct prefix_list *out, bool *at_home)
{
    out->count = 0;
    *at_home = true;
    for (size_t i = map_route(map, info->prefix.bits);
         i <= map_route(map, prefix_last(info->prefix)); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        if (!prefix_contains(info->prefix, supernode_prefix(supernode)))
            return error_new(ERR_RETRY, "a container is newer than the map");
        const Pb__Component *component = supernode->components[info->component];
        bool is_listed = component_has_disk(component, disk);
        if (!is_listed && !supernode->may_overflow)
            continue;
        *at_home &=
            component_home(component) == disk || !is_listed || map_settings(map)->keeps_old_data;
        TRY(ARRAY_PUSH(out, supernode_prefix(supernode)));
    }
    return OK;
}

struct container_output {
    uint64_t id, size;
    struct buffer waiting;
};

/* An old container. */
struct input {
    struct container container;
    struct record_ids records;
};

struct container_rewrite {
    const struct server_context *server;
    struct disk *disk;
    struct map *map;
    uint32_t releasing_term; /* of the writer that wants the containers gone; 0 for a rewrite */
    struct prefix_list owners;
    struct container_output *outputs; /* one for each owner */
    struct input *inputs;
    struct record_ids rescued; /* copied from a sound duplicate, in place of a damaged record */
    /* Of the container in hand. */
    struct input *input;
    struct file *file;
    struct spans found;
    struct buffer bytes;
    struct ranges dead;
};

static status flush(struct container_rewrite *rewrite, struct container_output *output)
{
    if (output->waiting.size)
        TRY(disk_stage(rewrite->disk, output->id, output->size, buffer_slice(&output->waiting),
                       true));
    output->size += output->waiting.size;
    buffer_clear(&output->waiting);
    return OK;
}

static bool is_rescued(const struct container_rewrite *rewrite, struct record_id record)
{
    for (size_t i = 0; i < rewrite->rescued.count; i++)
        if (rewrite->rescued.items[i].position == record.position &&
            prefix_equal(rewrite->rescued.items[i].prefix, record.prefix))
            return true;
    return false;
}

/* Whether a read would find this record in another container, where the medium has it no worse. */
static status is_superseded(struct container_rewrite *rewrite, struct record_id record,
                            uint64_t offset, const struct record *own, bool *out)
{
    struct record_id found = record;
    struct place place;
    struct file *file;
    /* Of two copies in the new container, the later would be read. */
    if ((*out = is_rescued(rewrite, record)))
        return OK;
    status code = disk_open_record(rewrite->disk, &found, OPEN_READ, &place, &file);
    if (code != OK)
        return code == ERR_MEMORY ? code : OK;
    file_close(file);
    if (place.container == rewrite->input->container.id && place.offset == offset)
        return OK;
    SCOPED_BUFFER bytes = {0};
    struct record other;
    code = disk_read_record(rewrite->disk, record, READ_FROM_MEDIUM, &bytes);
    *out = code == OK && record_is_sound(buffer_slice(&bytes), record, &other);
    if (*out || code == ERR_MEMORY)
        return code;
    bool is_sound = false;
    if (own->table.data)
        TRY(container_check_record(rewrite->file, offset, &own->header, &(bool){false}, &is_sound));
    *out = !is_sound;
    return is_sound ? ARRAY_PUSH(&rewrite->rescued, record) : OK;
}

static status report_damage(const struct container_rewrite *rewrite, struct record_id record)
{
    struct transport *transport = rewrite->server->transport;
    struct damage damage = {copy_for_metadata(record.position, map_width(rewrite->map)),
                            bit(record.component), 0};
    TRY(transport->chain->note_damage(transport, record.prefix, 0, &damage, 1));
    return error_new(
        ERR_CORRUPT,
        "a container on %s must be repaired before it is rewritten; 'sherd rebuild' does that",
        rewrite->disk->path);
}

/* Damage is noted by component, so a rebuild repairs only one copy of a record. Any other damaged
 * copy is replaced from that one. */
static status replace_damaged(struct container_rewrite *rewrite, struct record_id id,
                              struct container_output *output)
{
    const struct server_context *server = rewrite->server;
    SCOPED_BUFFER bytes = {0};
    struct record record;
    status code = alternate_record_find(server->filters, server->transport, server->coordinator,
                                        map_find(rewrite->map, id.prefix), id, &bytes);
    if (code == ERR_MISSING)
        code = report_damage(rewrite, id);
    else if (code == OK && (code = record_take(buffer_slice(&bytes), &record)) == OK)
        code = record_filter(&record, &(struct row_filter){id.prefix, &rewrite->dead, NULL},
                             &output->waiting);
    return code;
}

/* A server has one index, however many of a supernode's components it holds. */
static bool is_first_here(const struct container_rewrite *rewrite, struct record_id record)
{
    const Pb__Supernode *supernode = map_find(rewrite->map, record.prefix);
    for (unsigned c = 0; c < record.component; c++)
        if (disk_list_find(rewrite->server->disks, component_home(supernode->components[c])))
            return false;
    return true;
}

static status copy_record(struct container_rewrite *rewrite, size_t owner_index, uint64_t offset,
                          struct record *record)
{
    struct record_id id = record->header.id;
    id.prefix = rewrite->owners.items[owner_index];
    bool is_spare;
    TRY(is_superseded(rewrite, id, offset, record, &is_spare));
    if (is_spare)
        return OK;
    struct container_output *output = &rewrite->outputs[owner_index];
    TRY(index_get_deaths(rewrite->disk->index, id.prefix, id.position, &rewrite->dead));
    if (!record->table.data)
        return ranges_are_whole(&rewrite->dead)
                   ? stub_put(&output->waiting, map_store_tag(rewrite->map), id,
                              record->header.previous)
                   : replace_damaged(rewrite, id, output);
    if (rewrite->dead.count && is_first_here(rewrite, id))
        TRY(index_forget_rows(rewrite->disk->index, rows_of(&record->header, record->table),
                              id.prefix, &rewrite->dead));
    if (!record->column && !ranges_are_whole(&rewrite->dead)) {
        buffer_clear(&rewrite->bytes);
        uint8_t *column = buffer_extend(&rewrite->bytes, record->header.column_size);
        if (!column)
            return error_memory();
        if (rewrite->file->ops->read(rewrite->file, column, record->header.column_size,
                                     offset + record_metadata_size(&record->header)) != OK)
            return replace_damaged(rewrite, id, output);
        record->column = column;
    }
    TRY(record_filter(record, &(struct row_filter){id.prefix, &rewrite->dead, NULL},
                      &output->waiting));
    return output->waiting.size * rewrite->owners.count >= BUFFERED_BYTES ? flush(rewrite, output)
                                                                          : OK;
}

static status rewrite_record(void *context, uint64_t offset, const struct record_header *header,
                             const struct slice *table)
{
    struct container_rewrite *rewrite = context;
    struct container *container = &rewrite->input->container;
    if (header->id.component != container->component ||
        !prefix_equal(header->id.prefix, container->prefix))
        return OK;
    TRY(ARRAY_PUSH(&rewrite->input->records, header->id));
    /* In a packed container, a torn record would pass for one that is held. */
    bool is_sound = true;
    if (offset >= container->sound_size && !spans_cover(&container->spans, header->id.position))
        TRY(container_check_record(rewrite->file, offset, header, &container->has_unread,
                                   &is_sound));
    if (!is_sound)
        return OK;
    TRY(spans_add(&rewrite->found, header->previous, header->id.position));
    struct record record = {*header, table ? *table : (struct slice){0}, NULL};
    for (size_t owner_index = 0; owner_index < rewrite->owners.count; owner_index++)
        TRY(copy_record(rewrite, owner_index, offset, &record));
    return OK;
}

/* A record that the scan did not find is one without a table, unless it was written elsewhere. */
static status rewrite_if_lost(void *context, const struct summary *summary, bool *stop)
{
    struct container_rewrite *rewrite = context;
    const struct container *container = &rewrite->input->container;
    struct record_header header = {
        .id = {container->prefix, summary->position, container->component},
        .previous = summary->previous};
    struct place place;
    bool is_placed;
    *stop = summary->position >= spans_last(&container->spans);
    if (!spans_cover(&container->spans, summary->position) ||
        spans_cover(&rewrite->found, summary->position))
        return OK;
    TRY(index_get_place(rewrite->disk->index, rewrite->disk->number, header.id, &place,
                        &is_placed));
    return is_placed ? rewrite_record(rewrite, place.offset, &header, NULL) : OK;
}

/* There may be more, if a read failed when the container was indexed. */
static bool has_found_all(const struct container_rewrite *rewrite)
{
    const struct spans *found = &rewrite->found, *held = &rewrite->input->container.spans;
    for (size_t i = 0, at = 0; i < held->count; i++) {
        while (at < found->count && found->items[at].last < held->items[i].last)
            at++;
        if (at == found->count || found->items[at].first > held->items[i].first)
            return false;
    }
    return true;
}

static void close_to_appends(struct disk *disk, const struct container_info *info)
{
    monitor_lock(disk->monitor);
    struct component *component = disk_component(disk, info->prefix, info->component, false);
    while (component && component->appending)
        monitor_wait(disk->monitor);
    if (component && component->open.id == info->id)
        component->open.id = 0;
    monitor_unlock(disk->monitor);
}

static status read_input(struct container_rewrite *rewrite, const struct container_info *info,
                         struct input *input)
{
    struct disk *disk = rewrite->disk;
    struct container *container = &input->container;
    bool known;
    uint64_t size;
    close_to_appends(disk, info);
    TRY(index_get_container(disk->index, disk->number, info->id, container, &known));
    if (!known || (rewrite->releasing_term && (container->scanned_size != info->size ||
                                               container->component != info->component ||
                                               !prefix_equal(container->prefix, info->prefix))))
        return error_new(ERR_RETRY, "a container on %s has changed", disk->path);
    TRY(disk_open_container(disk, info->id, OPEN_READ, &rewrite->file));
    rewrite->input = input;
    rewrite->found.count = 0;
    status code = rewrite->file->ops->size(rewrite->file, &size);
    if (code == OK && rewrite->owners.count && info->waste_bytes < size / 2)
        rewrite->file->ops->read_ahead(rewrite->file, 0, size);
    if (code == OK)
        code = container_scan(rewrite->file, rewrite->map, 0, size, &container->has_unread,
                              rewrite_record, rewrite);
    file_close(rewrite->file);
    container->scanned_size = size;
    if (code == OK && container->spans.count && !has_found_all(rewrite))
        code = index_walk(disk->index, container->prefix, container->spans.items[0].first,
                          WALK_FORWARDS, rewrite_if_lost, rewrite);
    if (code == OK && rewrite->owners.count && !has_found_all(rewrite))
        return error_new(ERR_CORRUPT,
                         "a container on %s has lost a record; 'sherd scrub' repairs it",
                         disk->path);
    return code;
}

static bool has_owner(const struct prefix_list *owners, struct prefix prefix)
{
    for (size_t i = 0; i < owners->count; i++)
        if (prefix_contains(owners->items[i], prefix))
            return true;
    return false;
}

/* With the monitor held. A term that brings the component back surveys this disk after the map has
 * reached it, so either we see that map here or the survey does not count what we drop. */
static status forget_spans(struct container_rewrite *rewrite,
                           const struct container_info *containers, size_t count)
{
    struct disk *disk = rewrite->disk;
    SCOPED_MAP *map = coordinator_map(rewrite->server->coordinator);
    struct prefix_list now = {0};
    bool at_home;
    const Pb__Supernode *supernode = map_find(map, containers->prefix);
    status code = OK;
    if (!rewrite->releasing_term)
        code = container_owners(containers, map, disk->number, &now, &at_home);
    else if (!supernode || supernode->term != rewrite->releasing_term)
        code = error_new(ERR_REFUSED, "term %u has ended", rewrite->releasing_term);
    disk->installs += rewrite->releasing_term != 0;
    for (size_t i = 0; code == OK && i < now.count; i++)
        if (!has_owner(&rewrite->owners, now.items[i]))
            code = error_new(ERR_RETRY, "a component has come back to %s", disk->path);
    free(now.items);
    struct component *component =
        disk_component(disk, containers->prefix, containers->component, false);
    for (size_t i = 0; code == OK && component && i < count; i++)
        if (!has_owner(&rewrite->owners, containers->prefix))
            code = spans_remove(&component->spans, &rewrite->inputs[i].container.spans);
    return code;
}

static status remove_inputs(struct container_rewrite *rewrite, size_t count)
{
    struct disk *disk = rewrite->disk;
    for (const struct input *input = rewrite->inputs; count--; input++) {
        char path[PATH_MAX];
        TRY(disk_container_path(disk, input->container.id, "", path));
        TRY(index_drop_container(disk->index, disk->number, input->container.id, &input->records));
        TRY(disk_handle_error(disk, disk->env->vfs->remove(disk->env->vfs, path)));
        disk_return_space(disk, input->container.scanned_size);
    }
    return OK;
}

/* With `changing_containers` held. An input may have been half indexed when it was read, and the
 * disk must not go on claiming the other half. */
static status refresh_spans(const struct disk *disk, struct container *container)
{
    struct container now;
    bool known;
    status code = index_get_container(disk->index, disk->number, container->id, &now, &known);
    free(container->spans.items);
    container->spans = now.spans;
    return code;
}

static status run(struct container_rewrite *rewrite, const struct container_info *containers,
                  size_t count)
{
    struct disk *disk = rewrite->disk;
    bool at_home;
    if (!rewrite->releasing_term)
        TRY(container_owners(containers, rewrite->map, disk->number, &rewrite->owners, &at_home));
    rewrite->outputs = calloc(rewrite->owners.count + 1, sizeof *rewrite->outputs);
    rewrite->inputs = calloc(count, sizeof *rewrite->inputs);
    if (!rewrite->outputs || !rewrite->inputs)
        return error_memory();
    for (size_t i = 0; i < rewrite->owners.count; i++)
        rewrite->outputs[i].id = container_new_id(disk->env);
    for (size_t i = 0; i < count; i++)
        TRY(read_input(rewrite, &containers[i], &rewrite->inputs[i]));
    for (size_t i = 0; i < rewrite->owners.count; i++) {
        TRY(flush(rewrite, &rewrite->outputs[i]));
        TRY(disk_verify_staged(disk, rewrite->outputs[i].id));
    }
    /* The label is to have a map that is no older than the deaths that were taken out. */
    map_release(rewrite->map);
    rewrite->map = coordinator_map(rewrite->server->coordinator);
    for (size_t i = 0; i < rewrite->owners.count; i++)
        TRY(disk_install(disk, rewrite->map, rewrite->outputs[i].id, rewrite->outputs[i].size));

    monitor_lock(disk->changing_containers);
    status code = OK;
    for (size_t i = 0; code == OK && i < count; i++)
        code = refresh_spans(disk, &rewrite->inputs[i].container);
    monitor_lock(disk->monitor);
    if (code == OK)
        code = forget_spans(rewrite, containers, count);
    monitor_unlock(disk->monitor);
    if (code == OK)
        code = remove_inputs(rewrite, count);
    monitor_unlock(disk->changing_containers);
    return code;
}

static status replace(const struct server_context *server, struct disk *disk,
                      uint32_t releasing_term, const struct container_info *containers,
                      size_t count, uint64_t *freed_bytes)
{
    struct container_rewrite rewrite = {server, disk, coordinator_map(server->coordinator),
                                        .releasing_term = releasing_term};
    struct error outcome = {0};
    monitor_lock(disk->rewriting);
    error_keep(&outcome, run(&rewrite, containers, count));
    monitor_unlock(disk->rewriting);
    *freed_bytes = 0;
    for (size_t i = 0; outcome.code == OK && rewrite.owners.count && i < count; i++)
        *freed_bytes += rewrite.inputs[i].container.scanned_size;
    for (size_t i = 0; rewrite.outputs && i < rewrite.owners.count; i++) {
        *freed_bytes -= MIN(*freed_bytes, rewrite.outputs[i].size);
        (void)disk_install(disk, rewrite.map, rewrite.outputs[i].id, 0);
        buffer_free(&rewrite.outputs[i].waiting);
    }
    for (size_t i = 0; rewrite.inputs && i < count; i++) {
        free(rewrite.inputs[i].container.spans.items);
        free(rewrite.inputs[i].records.items);
    }
    free(rewrite.outputs);
    free(rewrite.inputs);
    free(rewrite.rescued.items);
    free(rewrite.owners.items);
    free(rewrite.found.items);
    free(rewrite.dead.items);
    buffer_free(&rewrite.bytes);
    map_release(rewrite.map);
    return error_raise(&outcome);
}

status containers_rewrite(const struct server_context *server, struct disk *disk,
                          const struct container_info *containers, size_t count,
                          uint64_t *freed_bytes)
{
    return replace(server, disk, 0, containers, count, freed_bytes);
}

status container_release(const struct server_context *server, struct disk *disk,
                         struct prefix prefix, uint32_t term, const Pb__ListedContainer *listed)
{
    uint64_t freed_bytes;
    struct container_info info = {listed->id, prefix, (uint8_t)listed->component,
                                  .size = listed->size};
    return term ? replace(server, disk, term, &info, 1, &freed_bytes)
                : error_new(ERR_INVALID, "only a writer has a container dropped");
}
