/* The faults are put between the shipping code and a real RocksDB, in RocksDB's own words. */
#include "sim/sickness.h"

#include "sim/link_wraps.h"
#include "sim/machine.h"

#include <rocksdb/c.h>
#include <string.h>

static struct machine *running_machine(void)
{
    return machine_of(simulation_process(stage.simulation));
}

bool sickness_strikes(enum sickness sickness)
{
    static const enum event events[SICKNESSES] = {
        [SICK_INDEX_WRITES] = EVENT_INDEX_WRITE_ERROR,
        [SICK_LARGE_INDEX_WRITES] = EVENT_INDEX_WRITE_ERROR,
        [SICK_INDEX_READS] = EVENT_INDEX_READ_ERROR,
        [SICK_INDEX_DAMAGE] = EVENT_INDEX_READ_ERROR,
        [SICK_INDEX_HANGS] = EVENT_INDEX_HUNG,
        [SICK_APPENDS_HANG] = EVENT_REQUEST_STUCK,
        [SICK_NO_DESCRIPTORS] = EVENT_NO_DESCRIPTORS,
        [SICK_NO_MEMORY] = EVENT_NO_MEMORY};
    const struct machine *machine = running_machine();
    bool strikes = machine && machine->sickness == sickness;
    stage_count(events[sickness], strikes);
    return strikes;
}

void sickness_hang(enum sickness sickness)
{
    if (sickness_strikes(sickness))
        while (running_machine()->sickness == sickness)
            sleep_ns(500 * MILLISECOND_NS);
}

static bool complain(char **error, const char *message)
{
    *error = strdup(message);
    return true;
}

static bool spoils_write(char **error)
{
    return (sickness_strikes(SICK_INDEX_WRITES) || sickness_strikes(SICK_LARGE_INDEX_WRITES)) &&
           complain(error, "IO error: No space left on device: While appending to file");
}

bool sickness_spoils_folder(char **error)
{
    sickness_hang(SICK_INDEX_HANGS);
    return spoils_write(error) ||
           (sickness_strikes(SICK_INDEX_READS) && complain(error, "IO error: Input/output error"));
}

static bool fails_write(rocksdb_t *db, char **error)
{
    struct machine *machine = running_machine();
    if (db != machine->index)
        return false;
    sickness_hang(SICK_INDEX_HANGS);
    machine->is_index_latched =
        spoils_write(error) ||
        (machine->is_index_latched && complain(error, "IO error: an earlier write has failed"));
    return machine->is_index_latched;
}

static bool fails_read(char **error)
{
    return (sickness_strikes(SICK_INDEX_READS) &&
            complain(error, "IO error: While pread: Input/output error")) ||
           (sickness_strikes(SICK_INDEX_DAMAGE) &&
            complain(error, "Corruption: block checksum mismatch"));
}

WRAP(void, rocksdb_write,
     (rocksdb_t * db, const rocksdb_writeoptions_t *options, rocksdb_writebatch_t *batch,
      char **errptr))
{
    if (!fails_write(db, errptr))
        __real_rocksdb_write(db, options, batch, errptr);
}

WRAP(rocksdb_pinnableslice_t *, rocksdb_get_pinned,
     (rocksdb_t * db, const rocksdb_readoptions_t *options, const char *key, size_t keylen,
      char **errptr))
{
    if (db == running_machine()->index) {
        sickness_hang(SICK_INDEX_HANGS);
        if (fails_read(errptr))
            return NULL;
    }
    return __real_rocksdb_get_pinned(db, options, key, keylen, errptr);
}

WRAP(int, rocksdb_property_int, (rocksdb_t * db, const char *propname, uint64_t *out_val))
{
    int result = __real_rocksdb_property_int(db, propname, out_val);
    if (db == running_machine()->index && running_machine()->sickness == SICK_LARGE_INDEX_WRITES)
        *out_val += 1024 * MIB;
    return result;
}
