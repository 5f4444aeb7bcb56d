/* Enrolling enters a storage server in a cluster's map. Its disks are labelled first, so that a try
 * which was cut short is taken up by the next. */
#include "base/text/text.h"
#include "cluster/map/failure_margin.h"
#include "cluster/map/placement.h"
#include "cluster/membership/members.h"
#include "storaged/disk/disk.h"
#include "storaged/disk/label.h"
#include "storaged/server/cluster_server.h"
#include "storaged/server/server_key.h"

#include <stdlib.h>
#include <string.h>

struct enrolled_disk {
    char path[PATH_MAX];
    uint8_t id[ID_BYTES];
    uint64_t device;
    struct file *lock;
};

struct enrolment {
    const struct env *env;
    const struct storage_settings *settings;
    struct identity identity;
    struct file *lock;
    struct members *members;
    struct enrolled_disk *disks;
};

static status take_folder(const struct env *env, const char *path, char resolved[PATH_MAX],
                          struct file **lock)
{
    TRY(vfs_make_folders(env->vfs, path));
    TRY(env->vfs->resolve(env->vfs, path, resolved));
    status code = env->vfs->lock(env->vfs, resolved, true, lock);
    if (code == ERR_RETRY)
        return error_new(ERR_INVALID, "%s is named twice, or its server is running", path);
    return code;
}

static bool was_enrolled_at(const struct enrolment *enrolment, const struct map *map,
                            const char *path)
{
    uint32_t server;
    if (!map_find_server(map, public_key_slice(&enrolment->identity.key), &server))
        return false;
    for (size_t i = 0; i < map_disk_count(map); i++)
        if (map_disk(map, i)->server == server && map_disk_is_needed(map, (uint32_t)i) &&
            slice_compare(slice_of_field(map_disk(map, i)->path), text_slice(path)) == 0)
            return true;
    return false;
}

static status identify(const struct enrolment *enrolment, const struct map *map,
                       struct enrolled_disk *disk)
{
    bool is_known;
    TRY(enrolment->env->vfs->device(enrolment->env->vfs, disk->path, &disk->device));
    status code = label_identify(enrolment->env, disk->path, map, disk->id, &is_known);
    if (code == ERR_EXISTS && map_server_count(map) == 0)
        return error_wrap(code, "if etcd has lost this disk's store, run 'sherd recover' instead");
    TRY(code);
    if (is_known)
        return OK;
    if (was_enrolled_at(enrolment, map, disk->path))
        return error_new(ERR_MISSING, "the disk that was enrolled at %s is not there; mount it",
                         disk->path);
    env_random(enrolment->env, disk->id, ID_BYTES);
    TRY(disk_prepare(enrolment->env, disk->path));
    return label_write(enrolment->env, disk->path, disk->id, map);
}

/* A server that has lost its key is known by its address and a disk. */
static status find_server(const struct enrolment *enrolment, struct map *draft, uint32_t *server)
{
    const struct storage_settings *settings = enrolment->settings;
    bool known = map_find_server(draft, public_key_slice(&enrolment->identity.key), server);
    for (size_t i = 0; !known && i < settings->disk_count; i++) {
        uint32_t disk;
        known = map_find_disk(draft, (struct slice){enrolment->disks[i].id, ID_BYTES}, &disk) &&
                strcmp(map_server(draft, map_disk(draft, disk)->server)->address,
                       settings->address) == 0;
        *server = known ? map_disk(draft, disk)->server : *server;
    }
    for (size_t i = 0; i < map_disk_count(draft); i++)
        if (map_disk(draft, i)->server != *server && !map_disk_is_removed(draft, i) &&
            strcmp(map_server(draft, map_disk(draft, i)->server)->address, settings->address) == 0)
            return error_new(ERR_EXISTS, "a server of %s has the address %s already",
                             map_disk(draft, i)->node, settings->address);
    if (!known && !field_add(&map_placement(draft)->servers, &map_placement(draft)->n_servers,
                             &pb__server__descriptor))
        return error_memory();
    TRY(field_set(&map_server(draft, *server)->key, public_key_slice(&enrolment->identity.key)));
    return field_set_text(&map_server(draft, *server)->address, settings->address);
}

/* Until a term has begun there is nothing to move, so the layout is made anew for all. */
static status lay_out(struct map *draft)
{
    Pb__MapSettings *settings = map_settings(draft);
    for (size_t i = 0; i < map_supernode_count(draft); i++)
        if (map_supernode(draft, i)->term)
            return OK;
    for (size_t i = 0; i < map_disk_count(draft); i++)
        map_disk(draft, i)->idle = false;
    while (map_supernode_count(draft))
        message_free(map_supernode(draft, --map_placement(draft)->n_supernodes));
    if (settings->is_redundancy_automatic)
        settings->redundancy = margin_suggest_redundancy(draft);
    return placement_create(
        draft, settings->first_supernodes
                   ? settings->first_supernodes
                   : placement_supernodes(map_disk_count(draft),
                                          margin_count_domains(draft, DOMAIN_NODE, NULL),
                                          settings->width));
}

/* Whether a device is shared with another server's disk is found out once both run. */
static status note_devices(const struct enrolment *enrolment, struct map *draft)
{
    uint64_t *devices = calloc(map_disk_count(draft) + 1, sizeof *devices);
    uint32_t number;
    if (!devices)
        return error_memory();
    for (size_t i = 0; i < enrolment->settings->disk_count; i++)
        if (map_find_disk(draft, (struct slice){enrolment->disks[i].id, ID_BYTES}, &number))
            devices[number] = enrolment->disks[i].device;
    (void)margin_note_devices(draft, devices);
    free(devices);
    return OK;
}

static status enter(void *context, struct map *draft)
{
    const struct enrolment *enrolment = context;
    const struct storage_settings *settings = enrolment->settings;
    struct coordinator *coordinator = members_coordinator(enrolment->members);
    uint32_t server, number;
    TRY(find_server(enrolment, draft, &server));
    for (size_t i = 0; i < settings->disk_count; i++) {
        const struct enrolled_disk *new_disk = &enrolment->disks[i];
        if (!map_find_disk(draft, (struct slice){new_disk->id, ID_BYTES}, &number)) {
            TRY(map_add_disk(draft, new_disk->id, new_disk->path, settings->node, 0));
            map_disk(draft, number)->idle = true;
        }
        Pb__Disk *disk = map_disk(draft, number);
        if (disk->server != server &&
            coordinator->ops->disk_flags(coordinator, number) & DISK_FLAG_LEASED)
            return error_new(ERR_EXISTS, "%s is a copy of a disk that is in service on %s",
                             new_disk->path, disk->node);
        if (disk->duty == PB__DISK_DUTY__DUTY_REMOVED) {
            disk->duty = PB__DISK_DUTY__DUTY_SERVING;
            disk->idle = true;
        }
        disk->server = server;
        disk->capacity_bytes = settings->disks[i].capacity_bytes;
        TRY(field_set(&disk->path, text_slice(new_disk->path)));
        TRY(field_set_text(&disk->node, settings->node));
    }
    TRY(note_devices(enrolment, draft));
    return lay_out(draft);
}

/* With `first`, each disk is taken and identified. Without, it is given the current map. */
static status label_disks(struct enrolment *enrolment, bool first)
{
    SCOPED_MAP *map = coordinator_map(members_coordinator(enrolment->members));
    status code = OK;
    for (size_t i = 0; code == OK && i < enrolment->settings->disk_count; i++) {
        struct enrolled_disk *disk = &enrolment->disks[i];
        if (first)
            code = take_folder(enrolment->env, enrolment->settings->disks[i].path, disk->path,
                               &disk->lock);
        if (code == OK)
            code = first ? identify(enrolment, map, disk)
                         : label_write(enrolment->env, disk->path, disk->id, map);
    }
    return code;
}

/* A disk may come from a server that has just died. `enter` refuses one whose lease goes on. */
static void outwait_other_servers(const struct enrolment *enrolment)
{
    struct coordinator *coordinator = members_coordinator(enrolment->members);
    SCOPED_MAP *map = coordinator_map(coordinator);
    uint32_t server, disk;
    bool is_known = map_find_server(map, public_key_slice(&enrolment->identity.key), &server);
    for (size_t i = 0; i < enrolment->settings->disk_count; i++) {
        if (!map_find_disk(map, (struct slice){enrolment->disks[i].id, ID_BYTES}, &disk) ||
            (is_known && map_disk(map, disk)->server == server))
            continue;
        if (!coordinator_outwait_lease(coordinator, enrolment->env, disk))
            break;
    }
}

static status enrol(struct enrolment *enrolment, struct consensus *consensus)
{
    const struct env *env = enrolment->env;
    char state[PATH_MAX];
    TRY(network_check_address(enrolment->settings->address));
    if (enrolment->settings->disk_count == 0)
        return error_new(ERR_INVALID, "a storage server needs a disk");
    TRY(members_new(env, consensus, NULL, &enrolment->members));
    TRY(take_folder(env, enrolment->settings->state, state, &enrolment->lock));
    status code = server_key_read(env, state, &enrolment->identity);
    TRY(code == ERR_MISSING ? server_key_create(env, state, &enrolment->identity) : code);
    TRY(label_disks(enrolment, true));
    outwait_other_servers(enrolment);
    TRY(coordinator_change(members_coordinator(enrolment->members), enter, enrolment));
    return label_disks(enrolment, false);
}

status storage_node_enrol(const struct env *env, struct consensus *consensus,
                          const struct storage_settings *settings)
{
    struct enrolment enrolment = {.env = env, .settings = settings};
    enrolment.disks = calloc(settings->disk_count + 1, sizeof *enrolment.disks);
    if (!enrolment.disks)
        return error_memory();
    status code = enrol(&enrolment, consensus);
    for (size_t i = 0; i < settings->disk_count; i++)
        file_close(enrolment.disks[i].lock);
    free(enrolment.disks);
    file_close(enrolment.lock);
    members_free(enrolment.members);
    identity_wipe(&enrolment.identity);
    return code;
}
