/* Tells the roots that programs have written through libsherd from Sherd's own, and lists them. */
#pragma once

#include "base/buffer.h"
#include "client/include/sherd_roots.h"

/* False for a root of a snapshot, of a volume's open files, or of the store itself. */
bool is_library_key(struct slice key);

/* Starts zeroed, and owns the bytes of its keys. */
struct key_list ARRAY_OF(sherd_key);

status key_list_add(struct key_list *list, struct slice key);
void key_list_free(struct key_list *list);

/* Finds a key in a list that is in key order. NULL if it is not there. */
const sherd_key *key_list_find(const struct key_list *list, struct slice key);

/* Adds those whose keys start with `prefix`, in key order. */
status library_roots_list(sherd_store *store, struct slice prefix, struct key_list *out);
