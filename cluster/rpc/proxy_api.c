#include "cluster/rpc/proxy_api.h"

const struct rpc_api proxy_api = {
    "proxy",
    &pb__proxy_header__descriptor,
    &pb__proxy_reply_header__descriptor,
    {&pb__read_calls__descriptor, &pb__job_calls__descriptor, &pb__retention_calls__descriptor,
     &pb__site_calls__descriptor, &pb__operator_calls__descriptor},
};
