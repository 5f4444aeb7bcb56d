/* Reads what etcd's JSON gateway has answered, and explains its refusals. Versions 3.4 to 3.6
 * differ in how they write those. */
#pragma once

#include "cluster/membership/etcd.h"

#include <jansson.h>

/* Why a request to one member has failed, in rising order of what that tells an operator. */
enum etcd_failure {
    ETCD_UNREACHABLE,
    ETCD_SILENT,    /* it took the request, or the connection, and gave no answer in time */
    ETCD_HUNG_UP,   /* some releases of 3.6 answer a bad token so */
    ETCD_STRANGE,   /* the answer is not etcd's */
    ETCD_NO_QUORUM, /* this and all below are etcd's own words */
    ETCD_REFUSED,
    ETCD_AUTH_IS_OFF, /* to a login */
    ETCD_WANTS_LOGIN  /* there was no token, or it has expired */
};

/* `text` is a whole body, or one message of a stream. The caller frees `out`. A failure sets `why`,
 * and is ERR_INVALID for a request that is wrong, ERR_MISSING for an unknown lease, and else
 * ERR_UNAVAILABLE, since an operator can put it right while we go on trying. */
status etcd_answer_read(const struct etcd_settings *settings, long http_status, struct slice text,
                        json_t **out, enum etcd_failure *why);
