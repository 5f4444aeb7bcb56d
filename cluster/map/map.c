#include "cluster/map/map.h"

#include "base/vfs.h"
#include "cluster/net/network.h"
#include "format/block/keyring.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void drop_unknown_fields(ProtobufCMessage *message)
{
    for (; message->n_unknown_fields; message->n_unknown_fields--)
        free(message->unknown_fields[message->n_unknown_fields - 1].data);
}

static status unpack_part(const ProtobufCMessageDescriptor *type, struct slice bytes, void *out)
{
    ProtobufCMessage *part;
    TRY(message_unpack(type, bytes, &part));
    drop_unknown_fields(part);
    memcpy(out, &part, sizeof part);
    return OK;
}

/* A map of store format 1 has the fields of all three parts at its top, under the numbers that they
 * still have. So the same bytes are read once more as each part. */
static status unpack_format_1(struct slice bytes, Pb__Map *message)
{
    drop_unknown_fields(&message->base);
    TRY(unpack_part(&pb__map_settings__descriptor, bytes, &message->settings));
    TRY(unpack_part(&pb__map_placement__descriptor, bytes, &message->placement));
    return unpack_part(&pb__map_gc__descriptor, bytes, &message->gc);
}

static status unpack(struct slice bytes, struct map **out)
{
    struct map *map = calloc(1, sizeof *map);
    if (!map)
        return error_memory();
    atomic_init(&map->references, 1);
    status code = message_unpack(&pb__map__descriptor, bytes, &map->message);
    if (code == OK && !map_settings(map) && !map_placement(map) && !map_gc(map))
        code = unpack_format_1(bytes, map->message);
    if (code == OK && (!map_settings(map) || !map_placement(map) || !map_gc(map)))
        code = error_new(ERR_CORRUPT, "the store's map lacks one of its parts");
    if (code == OK)
        *out = map;
    else
        map_release(map);
    return code;
}

status map_new(struct map **out)
{
    return unpack((struct slice){0}, out);
}

status map_encode(const struct map *map, struct buffer *out)
{
    return message_pack(&map->message->base, out);
}

status map_copy(const struct map *map, struct map **out)
{
    SCOPED_BUFFER bytes = {0};
    TRY(map_encode(map, &bytes));
    return map_decode(buffer_slice(&bytes), out);
}

status map_decode(struct slice bytes, struct map **out)
{
    struct map *map;
    TRY(unpack(bytes, &map));
    status code = map_check(map);
    if (code == OK)
        *out = map;
    else
        map_release(map);
    return code;
}

struct store_tag map_store_tag(const struct map *map)
{
    struct store_tag tag = {.epoch = map_header(map)->epoch, .width = (uint8_t)map_width(map)};
    memcpy(tag.store_id, map_header(map)->store_id.data, ID_BYTES);
    return tag;
}

static bool disk_is_valid(const Pb__Disk *disk)
{
    return disk->id.len == ID_BYTES && disk->intake <= INTAKE_READ_ONLY && disk->path.len > 0 &&
           disk->path.len < PATH_MAX && !memchr(disk->path.data, '\0', disk->path.len);
}

static bool component_is_valid(const struct map *map, const Pb__Component *component, uint32_t term)
{
    for (size_t i = 0; i < component->n_stays; i++) {
        const Pb__Stay *stay = component->stays[i];
        if (stay->disk >= map_disk_count(map) || stay->first_term > term ||
            (i > 0 && stay->first_term <= component->stays[i - 1]->first_term))
            return false;
    }
    return component->n_stays > 0 && !component_last_stay(component)->is_witness_only;
}

static bool supernodes_are_valid(const struct map *map)
{
    uint64_t next_route = 0;
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        const Pb__Supernode *supernode = map_supernode(map, i);
        struct prefix prefix = supernode_prefix(supernode);
        if (supernode->prefix_length > PREFIX_MAX_LENGTH || !prefix_is_valid(prefix) ||
            prefix.bits != next_route || (i > 0 && next_route == 0) ||
            supernode->n_components != map_width(map) || supernode->writer >= map_width(map))
            return false;
        for (size_t c = 0; c < map_width(map); c++)
            if (!component_is_valid(map, supernode->components[c], supernode->term))
                return false;
        next_route = prefix_last(prefix) + 1;
    }
    return (map_supernode_count(map) > 0 ||
            (map_settings(map)->proxy_key.len && !map_disk_count(map))) &&
           next_route == 0;
}

static bool servers_are_valid(const struct map *map)
{
    if (map_settings(map)->proxy_key.len == 0)
        return map_server_count(map) == 0;
    for (size_t i = 0; i < map_server_count(map); i++)
        if (map_server(map, i)->key.len != KEY_BYTES ||
            network_check_address(map_server(map, i)->address) != OK)
            return false;
    for (size_t i = 0; i < map_disk_count(map); i++)
        if (map_disk(map, i)->server >= map_server_count(map))
            return false;
    return map_settings(map)->proxy_key.len == KEY_BYTES;
}

status map_check(const struct map *map)
{
    const Pb__MapSettings *settings = map_settings(map);
    if (settings->hash > HASH_SHA256)
        return error_new(ERR_NEWER, "the store uses hash %u, which needs a newer Sherd",
                         settings->hash);
    bool valid = map_header(map)->store_id.len == ID_BYTES && settings->hash != 0 &&
                 settings->width >= 4 && settings->width <= MAX_WIDTH &&
                 settings->redundancy >= 1 && settings->redundancy < settings->width &&
                 map_disk_count(map) <= MAP_MAX_DISKS &&
                 map_placement(map)->split_length <= MAP_MAX_SPLIT_LENGTH &&
                 supernodes_are_valid(map) && servers_are_valid(map);
    for (size_t i = 0; valid && i < map_disk_count(map); i++)
        valid = disk_is_valid(map_disk(map, i));
    if (!valid)
        return error_new(ERR_CORRUPT, "the store's map is malformed");
    bool needs_passphrase;
    return keyring_inspect(slice_of_field(settings->keyring), &needs_passphrase);
}

struct map *map_retain(struct map *map)
{
    atomic_fetch_add(&map->references, 1);
    return map;
}

void map_release(struct map *map)
{
    if (map && atomic_fetch_sub(&map->references, 1) == 1) {
        message_free(map->message);
        free(map);
    }
}

static bool was_recovered_from(const Pb__Map *later, const Pb__Map *earlier)
{
    for (size_t i = 0; i < later->n_forks; i++)
        if (later->forks[i]->epoch == earlier->epoch)
            return earlier->version <= later->forks[i]->version;
    return false;
}

bool map_same_store(const struct map *a, const struct map *b)
{
    return memcmp(map_header(a)->store_id.data, map_header(b)->store_id.data, ID_BYTES) == 0 &&
           (map_header(a)->epoch == map_header(b)->epoch ||
            was_recovered_from(map_header(a), map_header(b)) ||
            was_recovered_from(map_header(b), map_header(a)));
}

bool map_has_epoch(const struct map *map, uint64_t epoch)
{
    for (size_t i = 0; i < map_header(map)->n_forks; i++)
        if (map_header(map)->forks[i]->epoch == epoch)
            return true;
    return map_header(map)->epoch == epoch;
}

Pb__Tuning map_tuning(const struct map *map)
{
    const Pb__MapSettings *settings = map_settings(map);
    return (Pb__Tuning){
        .base = PROTOBUF_C_MESSAGE_INIT(&pb__tuning__descriptor),
        .settle_seconds = settings->settle_seconds ? settings->settle_seconds : UINT64_C(15) * 60,
        .scrub_seconds =
            settings->scrub_seconds ? settings->scrub_seconds : UINT64_C(30) * 24 * 3600,
        .collect_seconds =
            settings->collect_seconds ? settings->collect_seconds : UINT64_C(24) * 3600,
        .rate_bytes = settings->rate_bytes,
        .component_bytes =
            settings->component_bytes ? settings->component_bytes : UINT64_C(256) << 30,
        .moving = settings->keeps_old_data ? MOVING_OFF : MOVING_ON,
        .redundancy =
            settings->is_redundancy_automatic ? REDUNDANCY_AUTOMATIC : settings->redundancy,
    };
}

bool map_has_committed(const struct map *map, uint64_t attempt_id)
{
    for (size_t i = 0; i < map_gc(map)->n_void_attempts; i++)
        if (attempt_id >= map_gc(map)->void_attempts[i]->first &&
            attempt_id <= map_gc(map)->void_attempts[i]->last)
            return false;
    return attempt_id <= map_gc(map)->committed_attempt;
}

status map_commit_attempt(struct map *map)
{
    Pb__MapGc *state = map_gc(map);
    if (state->attempt_id > state->committed_attempt + 1) {
        Pb__AttemptRange *range = field_add(&state->void_attempts, &state->n_void_attempts,
                                            &pb__attempt_range__descriptor);
        if (!range)
            return error_memory();
        range->first = state->committed_attempt + 1;
        range->last = state->attempt_id - 1;
    }
    state->committed_attempt = state->attempt_id;
    state->is_counting = false;
    return OK;
}

void map_forget_counts(struct map *map)
{
    Pb__MapGc *state = map_gc(map);
    while (state->n_void_attempts)
        message_free(state->void_attempts[--state->n_void_attempts]);
    state->committed_attempt = ++state->attempt_id;
    state->is_counting = false;
    for (size_t i = 0; i < map_supernode_count(map); i++) {
        map_supernode(map, i)->counted = map_supernode(map, i)->examined =
            map_supernode(map, i)->noted = 0;
        map_supernode(map, i)->counts_floor = state->attempt_id;
    }
}

bool map_is_newer(const struct map *a, const struct map *b)
{
    if (map_version(a) != map_version(b))
        return map_version(a) > map_version(b);
    return map_header(a)->changed_ns > map_header(b)->changed_ns;
}

status map_add_disk(struct map *map, const uint8_t id[ID_BYTES], const char *path, const char *node,
                    uint64_t capacity_bytes)
{
    if (map_disk_count(map) >= MAP_MAX_DISKS)
        return error_new(ERR_INVALID, "a store may have at most %d disks", MAP_MAX_DISKS);
    Pb__Disk *disk =
        field_add(&map_placement(map)->disks, &map_placement(map)->n_disks, &pb__disk__descriptor);
    if (!disk)
        return error_memory();
    disk->capacity_bytes = capacity_bytes;
    TRY(field_set(&disk->id, (struct slice){id, ID_BYTES}));
    TRY(field_set(&disk->path, (struct slice){(const uint8_t *)path, strlen(path)}));
    return field_set_text(&disk->node, node);
}

bool map_find_disk(const struct map *map, struct slice id, uint32_t *disk)
{
    for (*disk = 0; *disk < map_disk_count(map); ++*disk)
        if (slice_compare(slice_of_field(map_disk(map, *disk)->id), id) == 0)
            return true;
    return false;
}

bool map_find_server(const struct map *map, struct slice key, uint32_t *server)
{
    for (*server = 0; *server < map_server_count(map); ++*server)
        if (slice_compare(slice_of_field(map_server(map, *server)->key), key) == 0)
            return true;
    return false;
}

bool map_server_has_disk(const struct map *map, uint32_t server)
{
    for (size_t i = 0; i < map_disk_count(map); i++)
        if (map_disk(map, i)->server == server && !map_disk_is_removed(map, i))
            return true;
    return false;
}

bool map_same_domain(const struct map *map, enum domain domain, uint32_t a, uint32_t b)
{
    const Pb__Disk *first = map_disk(map, a), *second = map_disk(map, b);
    if (a == b || domain == DOMAIN_DISK)
        return a == b;
    return domain == DOMAIN_NODE ? strcmp(first->node, second->node) == 0
                                 : first->device && first->device == second->device;
}

bool map_disk_votes(const struct map *map, uint32_t disk)
{
    return !map_disk(map, disk)->idle && !map_disk_is_removed(map, disk);
}

size_t map_count_voters(const struct map *map, const bool *with)
{
    size_t count = 0;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++)
        count += map_disk_votes(map, disk) && (!with || with[disk]);
    return count;
}

static bool component_needs_disk(const Pb__Component *component, uint32_t disk)
{
    for (size_t i = 0; i < component->n_stays; i++)
        if (component->stays[i]->disk == disk && !component->stays[i]->is_witness_only)
            return true;
    return false;
}

bool map_disk_is_needed(const struct map *map, uint32_t disk)
{
    for (size_t i = 0; i < map_supernode_count(map); i++)
        for (size_t c = 0; c < map_width(map); c++)
            if (component_needs_disk(map_supernode(map, i)->components[c], disk))
                return true;
    return false;
}

status map_disk_path(const struct map *map, uint32_t disk, const char *folder, char out[PATH_MAX])
{
    ProtobufCBinaryData field = map_disk(map, disk)->path;
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%.*s", (int)field.len, (const char *)field.data);
    if (path[0] != '/')
        return path_join(out, folder, path);
    memcpy(out, path, field.len + 1);
    return OK;
}

uint32_t map_route(const struct map *map, uint64_t route)
{
    size_t low = 0, high = map_supernode_count(map);
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (map_supernode(map, middle)->prefix_bits <= route)
            low = middle;
        else
            high = middle;
    }
    return (uint32_t)low;
}

Pb__Supernode *map_find(const struct map *map, struct prefix prefix)
{
    Pb__Supernode *supernode = map_supernode(map, map_route(map, prefix.bits));
    return prefix_equal(supernode_prefix(supernode), prefix) ? supernode : NULL;
}

static int by_prefix(const void *a, const void *b)
{
    return ORDER((*(Pb__Supernode *const *)a)->prefix_bits,
                 (*(Pb__Supernode *const *)b)->prefix_bits);
}

static status add_sibling(struct map *map, struct slice first, uint64_t bits)
{
    Pb__Supernode *sibling;
    TRY(message_unpack(&pb__supernode__descriptor, first, &sibling));
    sibling->prefix_bits = bits;
    void *blank = field_add(&map_placement(map)->supernodes, &map_placement(map)->n_supernodes,
                            &pb__supernode__descriptor);
    if (!blank) {
        message_free(sibling);
        return error_memory();
    }
    message_free(blank);
    map_placement(map)->supernodes[map_supernode_count(map) - 1] = sibling;
    return OK;
}

status map_split(struct map *map, struct prefix prefix, unsigned length)
{
    Pb__Supernode *first = map_find(map, prefix);
    ASSERT(first && length > prefix.length && length <= PREFIX_MAX_LENGTH &&
           length - prefix.length <= MAP_MAX_SPLIT_LENGTH);
    first->prefix_length = length;
    first->routed_bytes >>= length - prefix.length;
    first->hashed_bytes >>= length - prefix.length;
    first->is_weighed = false;
    SCOPED_BUFFER bytes = {0};
    status code = message_pack(&first->base, &bytes);
    for (uint64_t i = 1; code == OK && i < UINT64_C(1) << (length - prefix.length); i++)
        code = add_sibling(map, buffer_slice(&bytes), prefix.bits | i << (64 - length));
    array_sort(map_placement(map)->supernodes, map_supernode_count(map), sizeof(Pb__Supernode *),
               by_prefix);
    return code;
}

struct prefix supernode_prefix(const Pb__Supernode *supernode)
{
    return (struct prefix){supernode->prefix_bits, (uint8_t)supernode->prefix_length};
}

uint32_t supernode_writer_disk(const Pb__Supernode *supernode)
{
    return component_home(supernode->components[supernode->writer]);
}

uint32_t component_home(const Pb__Component *component)
{
    return component->stays[component->n_stays - 1]->disk;
}

uint32_t component_own_home(const Pb__Component *component)
{
    size_t i = component->n_stays - 1;
    while (i > 0 && component->stays[i]->standing_in_since_ns)
        i--;
    return component->stays[i]->disk;
}

bool component_has_disk(const Pb__Component *component, uint32_t disk)
{
    for (size_t i = 0; i < component->n_stays; i++)
        if (component->stays[i]->disk == disk)
            return true;
    return false;
}

void component_trim(Pb__Component *component)
{
    Pb__Stay *home = component_last_stay(component);
    for (size_t i = 0; i + 1 < component->n_stays; i++)
        message_free(component->stays[i]);
    component->stays[0] = home;
    component->n_stays = 1;
}

void component_keep_witnesses(Pb__Component *component)
{
    for (size_t i = 0; i + 1 < component->n_stays; i++)
        component->stays[i]->is_witness_only = true;
}

bool component_needs_trail(const Pb__Component *component)
{
    return component->n_stays > 1 && !component->stays[component->n_stays - 2]->is_witness_only;
}

uint32_t component_disk_in(const Pb__Component *component, uint32_t term)
{
    size_t i = component->n_stays - 1;
    while (i > 0 && component->stays[i]->first_term > term)
        i--;
    return component->stays[i]->disk;
}

status component_move(Pb__Component *component, uint32_t disk, uint32_t term,
                      int64_t standing_in_since_ns)
{
    Pb__Stay *stay = component->n_stays ? component->stays[component->n_stays - 1] : NULL;
    if (!stay || stay->first_term != term)
        stay = field_add(&component->stays, &component->n_stays, &pb__stay__descriptor);
    if (!stay)
        return error_memory();
    stay->disk = disk;
    stay->first_term = term;
    stay->standing_in_since_ns = standing_in_since_ns;
    return OK;
}

bool component_next_disk(const Pb__Component *component, uint32_t term, uint32_t *step,
                         uint32_t *disk)
{
    uint32_t original = component_disk_in(component, term);
    if (*step == 0) {
        *step = 1;
        *disk = original;
        return true;
    }
    /* Data only ever follows a component to later homes, so earlier ones cannot have it. */
    while (*step <= component->n_stays) {
        size_t index = component->n_stays - (*step)++;
        if (component->stays[index]->first_term <= term)
            break;
        *disk = component->stays[index]->disk;
        bool asked = *disk == original;
        for (size_t later = index + 1; later < component->n_stays; later++)
            asked = asked || component->stays[later]->disk == *disk;
        if (!asked)
            return true;
    }
    return false;
}
