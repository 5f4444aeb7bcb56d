#include "cluster/map/failure_margin.h"

enum {
    /* With more than this many, the default class spares a quarter of the width. */
    MOST_SHARES = 4
};

static bool is_among(const struct map *map, const bool *among, uint32_t disk)
{
    return among ? among[disk] : map_disk_serves(map, disk);
}

size_t margin_count_domains(const struct map *map, enum domain domain, const bool *among)
{
    size_t count = 0;
    for (uint32_t disk = 0; disk < map_disk_count(map); disk++) {
        uint32_t first = 0;
        while (first < disk &&
               !(is_among(map, among, first) && map_same_domain(map, domain, first, disk)))
            first++;
        count += first == disk && is_among(map, among, disk);
    }
    return count;
}

enum domain margin_widest_domain(const struct map *map)
{
    enum domain domain = DOMAIN_NODE;
    while (domain != DOMAIN_DISK && margin_count_domains(map, domain, NULL) <= 1)
        domain++;
    return domain;
}

static int descending(const void *a, const void *b)
{
    return ORDER(*(const unsigned *)b, *(const unsigned *)a);
}

/* Fills `shares`, which starts zeroed, with the largest first. */
static void count_shares(const struct map *map, const uint32_t disks[MAX_WIDTH],
                         uint32_t components, enum domain domain, unsigned shares[MAX_WIDTH])
{
    unsigned count = 0;
    for (; components; count++) {
        uint32_t disk = disks[__builtin_ctz(components)];
        for (uint32_t left = components; left; left &= left - 1) {
            unsigned c = (unsigned)__builtin_ctz(left);
            if (map_same_domain(map, domain, disk, disks[c])) {
                components &= ~bit(c);
                shares[count]++;
            }
        }
    }
    array_sort(shares, count, sizeof *shares, descending);
}

uint32_t margin_fatal_count(const struct map *map, const uint32_t disks[MAX_WIDTH],
                            uint32_t components, unsigned needed, enum domain domain)
{
    unsigned shares[MAX_WIDTH] = {0}, left = count_bits(components);
    count_shares(map, disks, components, domain, shares);
    uint32_t count = 0;
    while (left && left >= needed)
        left -= shares[count++];
    return count;
}

static unsigned count_widest(const struct map *map)
{
    size_t count = margin_count_domains(map, margin_widest_domain(map), NULL);
    return (unsigned)MIN(MAX(count, 1), map_width(map));
}

unsigned margin_at_best(const struct map *map, unsigned redundancy)
{
    unsigned count = count_widest(map), width = map_width(map), failed = 0;
    for (unsigned lost = 0; (lost += width / count + (failed < width % count)) <= redundancy;)
        failed++;
    return failed;
}

bool margin_is_as_safe(const struct map *map, const uint32_t disks[MAX_WIDTH],
                       const uint32_t than[MAX_WIDTH])
{
    unsigned redundancy = map_settings(map)->redundancy;
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++) {
        unsigned ours[MAX_WIDTH] = {0}, theirs[MAX_WIDTH] = {0};
        count_shares(map, disks, low_bits(map_width(map)), domain, ours);
        count_shares(map, than, low_bits(map_width(map)), domain, theirs);
        for (unsigned i = 0, held = 0, allowed = 0; i < map_width(map); i++) {
            held += ours[i];
            allowed += theirs[i];
            if (map_settings(map)->keeps_old_data ? allowed <= redundancy && held > redundancy
                                                  : held > allowed)
                return false;
        }
    }
    return true;
}

bool margin_is_kept(const struct map *map, const Pb__Supernode *supernode, unsigned redundancy)
{
    unsigned width = map_width(map), promised = MIN(redundancy, map_settings(map)->redundancy);
    uint32_t homes[MAX_WIDTH], own[MAX_WIDTH];
    for (unsigned c = 0; c < width; c++) {
        homes[c] = component_home(supernode->components[c]);
        own[c] = component_own_home(supernode->components[c]);
    }
    for (unsigned domain = 0; domain < DOMAIN_COUNT; domain++)
        if (margin_fatal_count(map, homes, low_bits(width), width - redundancy, domain) <
            margin_fatal_count(map, own, low_bits(width), width - promised, domain))
            return false;
    return true;
}

unsigned margin_suggest_redundancy(const struct map *map)
{
    unsigned shares = MIN(count_widest(map), MOST_SHARES);
    return shares <= 1 ? 1 : (map_width(map) + shares - 1) / shares;
}

void margin_set_redundancy(struct map *map, unsigned redundancy)
{
    Pb__MapSettings *settings = map_settings(map);
    settings->outgrown_classes =
        (settings->outgrown_classes | ~low_bits(settings->redundancy)) & low_bits(redundancy);
    settings->redundancy = redundancy;
}

bool margin_note_devices(struct map *map, const uint64_t *devices)
{
    Pb__Disk **disks = map_placement(map)->disks;
    uint32_t highest = 0;
    bool has_changed = false;
    for (size_t disk = 0; disk < map_disk_count(map); disk++)
        highest = MAX(highest, disks[disk]->device);
    for (size_t disk = 0; disk < map_disk_count(map); disk++) {
        /* It keeps its number if it can, since an absent disk may have that too. */
        uint32_t shared = 0, own = disks[disk]->device;
        for (size_t other = 0; devices[disk] && !shared && other < disk; other++) {
            if (devices[other] == devices[disk])
                shared = disks[other]->device;
            else if (devices[other] && disks[other]->device == own)
                own = 0;
        }
        uint32_t number = shared ? shared : own || !devices[disk] ? own : ++highest;
        has_changed |= number != disks[disk]->device;
        disks[disk]->device = number;
    }
    return has_changed;
}
