#include "cluster/map/map.h"

#include "base/vfs.h"
#include "cluster/net/network.h"
#include "format/block/keyring.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Takes `pb` even on failure. */
static status wrap(Pb__Map *pb, struct map **out)
{
    struct map *map = pb ? malloc(sizeof *map) : NULL;
    if (!map) {
        message_free(pb);
        return error_memory();
    }
    atomic_init(&map->references, 1);
    map->pb = pb;
    *out = map;
    return OK;
}

status map_new(struct map **out)
{
    return wrap(message_new(&pb__map__descriptor), out);
}

status map_copy(const struct map *map, struct map **out)
{
    struct buffer bytes = {0};
    status code = message_pack(&map->pb->base, &bytes);
    if (code == OK)
        code = map_decode(buffer_slice(&bytes), out);
    buffer_free(&bytes);
    return code;
}

status map_decode(struct slice bytes, struct map **out)
{
    Pb__Map *pb;
    struct map *map;
    TRY(message_unpack(&pb__map__descriptor, bytes, &pb));
    TRY(wrap(pb, &map));
    status code = map_check(map);
    if (code != OK) {
        map_release(map);
        return code;
    }
    *out = map;
    return OK;
}

static bool disk_is_valid(const Pb__Disk *disk)
{
    return disk->id.len == ID_BYTES && disk->intake <= INTAKE_READ_ONLY && disk->path.len > 0 &&
           disk->path.len < PATH_MAX && !memchr(disk->path.data, '\0', disk->path.len);
}

static bool component_is_valid(const Pb__Map *pb, const Pb__Component *component, uint32_t term)
{
    for (size_t i = 0; i < component->n_stays; i++) {
        const Pb__Stay *stay = component->stays[i];
        if (stay->disk >= pb->n_disks || stay->first_term > term ||
            (i > 0 && stay->first_term <= component->stays[i - 1]->first_term))
            return false;
    }
    return component->n_stays > 0 && !component_last_stay(component)->is_witness_only;
}

static bool supernodes_are_valid(const Pb__Map *pb)
{
    uint64_t next_route = 0;
    for (size_t i = 0; i < pb->n_supernodes; i++) {
        const Pb__Supernode *supernode = pb->supernodes[i];
        struct prefix prefix = supernode_prefix(supernode);
        if (supernode->prefix_length > PREFIX_MAX_LENGTH || !prefix_is_valid(prefix) ||
            prefix.bits != next_route || (i > 0 && next_route == 0) ||
            supernode->n_components != pb->width || supernode->writer >= pb->width)
            return false;
        for (size_t c = 0; c < pb->width; c++)
            if (!component_is_valid(pb, supernode->components[c], supernode->term))
                return false;
        next_route = prefix_last(prefix) + 1;
    }
    return (pb->n_supernodes > 0 || (pb->proxy_key.len && !pb->n_disks)) && next_route == 0;
}

static bool servers_are_valid(const Pb__Map *pb)
{
    if (pb->proxy_key.len == 0)
        return pb->n_servers == 0;
    for (size_t i = 0; i < pb->n_servers; i++)
        if (pb->servers[i]->key.len != KEY_BYTES ||
            network_check_address(pb->servers[i]->address) != OK)
            return false;
    for (size_t i = 0; i < pb->n_disks; i++)
        if (pb->disks[i]->server >= pb->n_servers)
            return false;
    return pb->proxy_key.len == KEY_BYTES;
}

status map_check(const struct map *map)
{
    const Pb__Map *pb = map->pb;
    if (pb->hash > HASH_SHA256)
        return error_new(ERR_NEWER, "the store uses hash %u, which needs a newer Sherd", pb->hash);
    bool valid = pb->store_id.len == ID_BYTES && pb->hash != 0 && pb->width >= 4 &&
                 pb->width <= MAX_WIDTH && pb->redundancy >= 1 && pb->redundancy < pb->width &&
                 pb->n_disks <= MAP_MAX_DISKS && pb->split_length <= MAP_MAX_SPLIT_LENGTH &&
                 supernodes_are_valid(pb) && servers_are_valid(pb);
    for (size_t i = 0; valid && i < pb->n_disks; i++)
        valid = disk_is_valid(pb->disks[i]);
    if (!valid)
        return error_new(ERR_CORRUPT, "the store's map is malformed");
    bool needs_passphrase;
    return keyring_inspect(slice_of_field(pb->keyring), &needs_passphrase);
}

struct map *map_retain(struct map *map)
{
    atomic_fetch_add(&map->references, 1);
    return map;
}

void map_release(struct map *map)
{
    if (map && atomic_fetch_sub(&map->references, 1) == 1) {
        message_free(map->pb);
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
    return memcmp(a->pb->store_id.data, b->pb->store_id.data, ID_BYTES) == 0 &&
           (a->pb->epoch == b->pb->epoch || was_recovered_from(a->pb, b->pb) ||
            was_recovered_from(b->pb, a->pb));
}

bool map_has_epoch(const struct map *map, uint64_t epoch)
{
    for (size_t i = 0; i < map->pb->n_forks; i++)
        if (map->pb->forks[i]->epoch == epoch)
            return true;
    return map->pb->epoch == epoch;
}

struct tuning map_tuning(const struct map *map)
{
    const Pb__Map *pb = map->pb;
    return (struct tuning){
        .settle_seconds = pb->settle_seconds ? pb->settle_seconds : UINT64_C(15) * 60,
        .scrub_seconds = pb->scrub_seconds ? pb->scrub_seconds : UINT64_C(30) * 24 * 3600,
        .collect_seconds = pb->collect_seconds ? pb->collect_seconds : UINT64_C(24) * 3600,
        .rate_bytes = pb->rate_bytes,
        .component_bytes = pb->component_bytes ? pb->component_bytes : UINT64_C(256) << 30,
        .moving = pb->keeps_old_data ? MOVING_OFF : MOVING_ON,
        .redundancy = pb->is_redundancy_automatic ? REDUNDANCY_AUTOMATIC : pb->redundancy,
    };
}

bool map_has_committed(const struct map *map, uint64_t attempt_id)
{
    for (size_t i = 0; i < map->pb->n_void_attempts; i++)
        if (attempt_id >= map->pb->void_attempts[i]->first &&
            attempt_id <= map->pb->void_attempts[i]->last)
            return false;
    return attempt_id <= map->pb->committed_attempt;
}

status map_commit_attempt(struct map *map)
{
    Pb__Map *pb = map->pb;
    if (pb->attempt_id > pb->committed_attempt + 1) {
        Pb__AttemptRange *range =
            field_add(&pb->void_attempts, &pb->n_void_attempts, &pb__attempt_range__descriptor);
        if (!range)
            return error_memory();
        range->first = pb->committed_attempt + 1;
        range->last = pb->attempt_id - 1;
    }
    pb->committed_attempt = pb->attempt_id;
    pb->is_counting = false;
    return OK;
}

void map_forget_counts(struct map *map)
{
    Pb__Map *pb = map->pb;
    while (pb->n_void_attempts)
        message_free(pb->void_attempts[--pb->n_void_attempts]);
    pb->committed_attempt = ++pb->attempt_id;
    pb->is_counting = false;
    for (size_t i = 0; i < pb->n_supernodes; i++) {
        pb->supernodes[i]->counted = pb->supernodes[i]->examined = pb->supernodes[i]->noted = 0;
        pb->supernodes[i]->counts_floor = pb->attempt_id;
    }
}

bool map_is_newer(const struct map *a, const struct map *b)
{
    if (a->pb->version != b->pb->version)
        return a->pb->version > b->pb->version;
    return a->pb->changed_ns > b->pb->changed_ns;
}

status map_add_disk(struct map *map, const uint8_t id[ID_BYTES], const char *path, const char *node,
                    uint64_t capacity_bytes)
{
    if (map->pb->n_disks >= MAP_MAX_DISKS)
        return error_new(ERR_INVALID, "a store may have at most %d disks", MAP_MAX_DISKS);
    Pb__Disk *disk = field_add(&map->pb->disks, &map->pb->n_disks, &pb__disk__descriptor);
    if (!disk)
        return error_memory();
    disk->capacity_bytes = capacity_bytes;
    TRY(field_set(&disk->id, (struct slice){id, ID_BYTES}));
    TRY(field_set(&disk->path, (struct slice){(const uint8_t *)path, strlen(path)}));
    return field_set_text(&disk->node, node);
}

bool map_find_disk(const struct map *map, struct slice id, uint32_t *disk)
{
    for (*disk = 0; *disk < map->pb->n_disks; ++*disk)
        if (slice_compare(slice_of_field(map->pb->disks[*disk]->id), id) == 0)
            return true;
    return false;
}

bool map_find_server(const struct map *map, struct slice key, uint32_t *server)
{
    for (*server = 0; *server < map->pb->n_servers; ++*server)
        if (slice_compare(slice_of_field(map->pb->servers[*server]->key), key) == 0)
            return true;
    return false;
}

bool map_server_has_disk(const struct map *map, uint32_t server)
{
    for (size_t i = 0; i < map->pb->n_disks; i++)
        if (map->pb->disks[i]->server == server &&
            map->pb->disks[i]->duty != PB__DISK_DUTY__DUTY_REMOVED)
            return true;
    return false;
}

bool map_same_domain(const struct map *map, enum domain domain, uint32_t a, uint32_t b)
{
    const Pb__Disk *first = map->pb->disks[a], *second = map->pb->disks[b];
    if (a == b || domain == DOMAIN_DISK)
        return a == b;
    return domain == DOMAIN_NODE ? strcmp(first->node, second->node) == 0
                                 : first->device && first->device == second->device;
}

bool map_disk_votes(const struct map *map, uint32_t disk)
{
    return !map->pb->disks[disk]->idle && map->pb->disks[disk]->duty != PB__DISK_DUTY__DUTY_REMOVED;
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
    for (size_t i = 0; i < map->pb->n_supernodes; i++)
        for (size_t c = 0; c < map->pb->width; c++)
            if (component_needs_disk(map->pb->supernodes[i]->components[c], disk))
                return true;
    return false;
}

status map_disk_path(const struct map *map, uint32_t disk, const char *folder, char out[PATH_MAX])
{
    ProtobufCBinaryData field = map->pb->disks[disk]->path;
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%.*s", (int)field.len, (const char *)field.data);
    if (path[0] != '/')
        return path_join(out, folder, path);
    memcpy(out, path, field.len + 1);
    return OK;
}

uint32_t map_route(const struct map *map, uint64_t route)
{
    size_t low = 0, high = map->pb->n_supernodes;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        if (map->pb->supernodes[middle]->prefix_bits <= route)
            low = middle;
        else
            high = middle;
    }
    return (uint32_t)low;
}

Pb__Supernode *map_find(const struct map *map, struct prefix prefix)
{
    Pb__Supernode *supernode = map->pb->supernodes[map_route(map, prefix.bits)];
    return prefix_equal(supernode_prefix(supernode), prefix) ? supernode : NULL;
}

static int by_prefix(const void *a, const void *b)
{
    return ORDER((*(Pb__Supernode *const *)a)->prefix_bits,
                 (*(Pb__Supernode *const *)b)->prefix_bits);
}

static status add_sibling(Pb__Map *pb, struct slice first, uint64_t bits)
{
    Pb__Supernode *sibling;
    TRY(message_unpack(&pb__supernode__descriptor, first, &sibling));
    sibling->prefix_bits = bits;
    void *blank = field_add(&pb->supernodes, &pb->n_supernodes, &pb__supernode__descriptor);
    if (!blank) {
        message_free(sibling);
        return error_memory();
    }
    message_free(blank);
    pb->supernodes[pb->n_supernodes - 1] = sibling;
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
    struct buffer bytes = {0};
    status code = message_pack(&first->base, &bytes);
    for (uint64_t i = 1; code == OK && i < UINT64_C(1) << (length - prefix.length); i++)
        code = add_sibling(map->pb, buffer_slice(&bytes), prefix.bits | i << (64 - length));
    buffer_free(&bytes);
    array_sort(map->pb->supernodes, map->pb->n_supernodes, sizeof(Pb__Supernode *), by_prefix);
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
