/* The handlers of the storage service. Each serves the call of its name in proto/storage.proto. */
#pragma once

#include "cluster/calls/messages.h"
#include "cluster/rpc/storage_api.h"
#include "cluster/storage_rpc/storage_service.h"

/* One request, once its caller and its header have been checked. */
struct storage_request {
    struct storage_service *service;
    const struct public_key *caller;
    struct transport *to; /* the server's own disks, or its foreign ones */
    const Pb__StorageHeader *header;
    struct prefix prefix;
    struct rpc *call;
    struct arena *arena; /* the call's */
};

status handle_inventory(struct storage_request *in);
status handle_get_map(struct storage_request *in);
status handle_survey(struct storage_request *in);
status handle_append(struct storage_request *in);
status handle_read_record(struct storage_request *in);
status handle_fetch(struct storage_request *in);
status handle_describe(struct storage_request *in);
status handle_stage(struct storage_request *in);
status handle_install(struct storage_request *in);
status handle_announce(struct storage_request *in);
status handle_list_containers(struct storage_request *in);
status handle_release(struct storage_request *in);

status handle_write(struct storage_request *in);
status handle_replace(struct storage_request *in);
status handle_probe(struct storage_request *in);
status handle_find_copies(struct storage_request *in);
status handle_find_roots(struct storage_request *in);
status handle_note_damage(struct storage_request *in);
status handle_assess(struct storage_request *in);
status handle_list_synchruns(struct storage_request *in);

status handle_maintain(struct storage_request *in);
status handle_attach_disk(struct storage_request *in);
status handle_search(struct storage_request *in);
status handle_order_driver(struct storage_request *in);
status handle_search_call(struct storage_request *in);
status handle_gc(struct storage_request *in);
