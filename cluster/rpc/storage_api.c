#include "cluster/rpc/storage_api.h"

const struct rpc_api storage_api = {
    "storage server",
    &pb__storage_header__descriptor,
    &pb__storage_reply_header__descriptor,
    {&pb__disk_calls__descriptor, &pb__chain_calls__descriptor, &pb__admin_calls__descriptor,
     &pb__gc_calls__descriptor, &pb__search_calls__descriptor},
};
