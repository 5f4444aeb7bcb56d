#include "snapshot/format/name_list.h"

#include <stdlib.h>
#include <string.h>

void name_list_close(struct name_list *listing)
{
    buffer_free(&listing->names);
    free(listing->offsets.items);
    *listing = (struct name_list){0};
}

status name_list_add(struct name_list *listing, const char *name)
{
    if (listing->names.size > UINT32_MAX)
        return error_new(ERR_INVALID, "the names in this folder take more than 4 GiB");
    TRY(ARRAY_PUSH(&listing->offsets, (uint32_t)listing->names.size));
    buffer_put(&listing->names, name, strlen(name) + 1);
    return buffer_status(&listing->names);
}

static int compare_names(const void *a, const void *b, void *names)
{
    return strcmp((char *)names + *(const uint32_t *)a, (char *)names + *(const uint32_t *)b);
}

void name_list_sort(struct name_list *listing)
{
    uint32_t *offsets = listing->offsets.items;
    if (listing->offsets.count < 2)
        return;
    qsort_r(offsets, listing->offsets.count, sizeof *offsets, compare_names, listing->names.data);

    /* A name that is removed and made again while its folder is read can be listed twice. */
    size_t kept = 1;
    for (size_t i = 1; i < listing->offsets.count; i++)
        if (compare_names(&offsets[kept - 1], &offsets[i], listing->names.data) != 0)
            offsets[kept++] = offsets[i];
    listing->offsets.count = kept;
}
