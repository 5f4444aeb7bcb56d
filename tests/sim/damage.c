/* Faults that destroy, within what `status` has said that the store survives. */
#include "sim/world.h"

#include <string.h>

static struct platter pasts[CLUSTER_MOST_MEMBERS];

void damage_remember(struct world *world)
{
    for (unsigned i = 0; i < world->home.shape.nodes; i++) {
        platter_free(&pasts[i]);
        platter_copy(&world->home.members[i].machine.files.platter, &pasts[i]);
    }
}

/* Most of a small record is padding, which nothing reads. */
static void flip_bit(struct inode *inode)
{
    for (unsigned tries = 0; tries < 100 && inode->seen.size; tries++) {
        size_t at = pick(inode->seen.size);
        if (!inode->seen.data[at])
            continue;
        inode->seen.data[at] ^= (uint8_t)bit(pick(8));
        if (at < inode->kept.size)
            inode->kept.data[at] = inode->seen.data[at];
        stage_count(EVENT_FLIPPED_BIT, 1);
        return;
    }
}

static void flip_bits(struct platter *platter, const char *disk)
{
    for (size_t i = 0; i < platter->seen.count; i++) {
        const struct link *link = &platter->seen.items[i];
        if (path_below(link->path, disk) && strstr(link->path, "/containers/"))
            for (unsigned flips = pick(6); flips--;)
                flip_bit(link->inode);
    }
}

static void damage_disk(struct world *world, unsigned node, const char *disk)
{
    struct member *member = &world->home.members[node];
    struct platter *platter = &member->machine.files.platter;
    unsigned kind = pick(3);
    bool is_lost = kind == 1 || !platter_find(&pasts[node], disk);
    stage_say("%s of %s %s", disk, member->machine.name,
              kind == 0 ? "has flipped bits"
              : is_lost ? "is lost"
                        : "comes back old");
    if (kind == 0) {
        flip_bits(platter, disk);
        return;
    }
    machine_kill(&member->machine, pick(INDEX_FATES));
    platter_replace(platter, disk, is_lost ? NULL : &pasts[node]);
    stage_count(is_lost ? EVENT_LOST_DISK : EVENT_OLD_DISK, 1);
    world->disks_lost += is_lost;
}

static unsigned node_of(const struct world *world, const Pb__DiskReport *disk)
{
    unsigned node = 0;
    while (strcmp(world->home.members[node].machine.name, disk->node) != 0)
        node++;
    return node;
}

static void start_members(struct world *world)
{
    for (unsigned i = 0; i < world->home.shape.nodes; i++)
        if (!world->home.members[i].machine.process)
            member_start(&world->home.members[i]);
}

void damage_take_disks(struct world *world, const Pb__StoreReport *report)
{
    for (size_t first = pick(report->n_disks), i = 0; i < report->survives->devices; i++) {
        const Pb__DiskReport *disk = report->disks[(first + i) % report->n_disks];
        struct machine *machine = &world->home.members[node_of(world, disk)].machine;
        stage_say("%s of %s is lost", disk->path, machine->name);
        machine_kill(machine, INDEX_GONE);
        platter_replace(&machine->files.platter, disk->path, NULL);
        stage_count(EVENT_LOST_DISK, 1);
    }
    start_members(world);
}

void damage_strike(struct world *world, const Pb__StoreReport *report)
{
    size_t first = pick(report->n_disks);
    bool takes_node = report->survives->nodes && one_in(2);
    for (size_t i = 0; i < (takes_node ? report->n_disks : report->survives->disks); i++) {
        const Pb__DiskReport *disk = report->disks[(first + i) % report->n_disks];
        if (!takes_node || strcmp(disk->node, report->disks[first]->node) == 0)
            damage_disk(world, node_of(world, disk), disk->path);
    }
    start_members(world);
}
