#include "sim/machine.h"

#include "sim/link_wraps.h"
#include "support/test.h"

#include <rocksdb/c.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const int64_t epoch_ns = 1800000000 * SECOND_NS;
static unsigned folders_made;

struct path {
    char text[PATH_MAX];
};

/* ---- The index ---- */

static bool is_index(const char *path)
{
    return strcmp(strrchr(path, '/'), "/index") == 0 && strrchr(path, '/') != path;
}

static struct path real_path(unsigned folder, const char *path)
{
    struct path real;
    (void)snprintf(real.text, sizeof real.text, "%s/%u-%s", stage.scratch, folder,
                   strrchr(path, '/') + 1);
    return real;
}

static struct machine *running_machine(void)
{
    return machine_of(simulation_process(stage.simulation));
}

/* Compactions run on real threads, and would make a copy depend on their timing. */
WRAP(rocksdb_t *, rocksdb_open, (const rocksdb_options_t *options, const char *name, char **errptr))
{
    struct machine *machine = running_machine();
    bool is_in_memory = strcmp(name, "/index") == 0;
    if (!is_in_memory && sickness_spoils_folder(errptr))
        return NULL;
    rocksdb_options_set_disable_auto_compactions((rocksdb_options_t *)options, 1);
    rocksdb_t *db =
        __real_rocksdb_open(options, real_path(machine->index_folder, name).text, errptr);
    if (is_index(name) && db) {
        machine->index = db;
        machine->is_index_latched = false;
    }
    return db;
}

WRAP(void, rocksdb_close, (rocksdb_t * db))
{
    if (running_machine()->index == db) {
        sickness_hang(SICK_INDEX_HANGS);
        running_machine()->index = NULL;
    }
    __real_rocksdb_close(db);
}

WRAP(void, rocksdb_destroy_db, (const rocksdb_options_t *options, const char *name, char **errptr))
{
    struct machine *machine = running_machine();
    if (sickness_spoils_folder(errptr))
        return;
    __real_rocksdb_destroy_db(options, real_path(machine->index_folder, name).text, errptr);
    if (is_index(name) && machine->sickness == SICK_INDEX_DAMAGE)
        machine->sickness = SICK_NOT;
}

static void flush_index(const struct machine *machine)
{
    char *complaint = NULL;
    rocksdb_flushoptions_t *options = rocksdb_flushoptions_create();
    if (machine->index)
        rocksdb_flush(machine->index, options, &complaint);
    rocksdb_flushoptions_destroy(options);
    rocksdb_free(complaint);
}

struct index_copy {
    struct path from, to;
    const char *broken; /* part of the names of the files to be overwritten; may be NULL */
};

/* RocksDB deletes old files on its own threads, so one may be gone by now. */
static status copy_file(void *context, const char *name, uint64_t size)
{
    const struct index_copy *copy = context;
    struct buffer contents = {0};
    struct file *file;
    char path[PATH_MAX];
    (void)size;
    require(path_join(path, copy->from.text, name));
    if (vfs_read_file(&vfs_system, path, 64 * MIB, &contents) == OK) {
        if (copy->broken && strstr(name, copy->broken) && contents.size)
            memset(contents.data, 'x', contents.size);
        require(path_join(path, copy->to.text, name));
        require(vfs_system.open(&vfs_system, path, OPEN_CREATE, &file));
        require(file->ops->write(file, contents.data, contents.size, 0));
        file_close(file);
    }
    buffer_free(&contents);
    return OK;
}

/* Returns the number of the new folder. */
static unsigned copy_index(const struct machine *machine, enum index_fate fate)
{
    static const char *const parts[] = {"MANIFEST", "CURRENT", ".sst"};
    unsigned folder = ++folders_made;
    struct index_copy copy = {real_path(machine->index_folder, "/index"),
                              real_path(folder, "/index"),
                              fate == INDEX_BROKEN ? parts[pick(COUNT_OF(parts))] : NULL};
    stage_count((enum event)(EVENT_INDEX_BEHIND + fate), machine->index != NULL);
    if (fate == INDEX_AHEAD || fate == INDEX_BROKEN)
        flush_index(machine);
    if (fate != INDEX_GONE) {
        require(vfs_system.make_folder(&vfs_system, copy.to.text));
        (void)vfs_system.list(&vfs_system, copy.from.text, copy_file, &copy);
    }
    return folder;
}

/* ---- Life ---- */

void machine_begin(struct machine *machine, const char *name)
{
    (void)snprintf(machine->name, sizeof machine->name, "%s", name);
    files_begin(&machine->files, machine->name);
    machine->index_folder = ++folders_made;
}

void machine_end(struct machine *machine)
{
    platter_free(&machine->files.platter);
    remove_tree(real_path(machine->index_folder, "/index").text);
}

void machine_copy(struct machine *from, enum index_fate fate, struct machine *to)
{
    machine_begin(to, from->name);
    platter_copy(&from->files.platter, &to->files.platter);
    to->index_folder = copy_index(from, fate);
}

static void log_line(void *machine, enum log_level level, const char *message)
{
    (void)level;
    stage_say("%s: %s", ((const struct machine *)machine)->name, message);
}

static struct process *install(struct machine *machine, struct process *process)
{
    ASSERT(!machine->process);
    machine->process = process;
    process->owner = machine;
    process->env.vfs = &machine->files.vfs;
    process->env.log = (struct log){log_line, machine};
    machine_set_clock(machine, machine->clock_error_ns);
    return process;
}

static struct process *boot(struct machine *machine)
{
    return install(machine, process_new(stage.simulation, machine));
}

void machine_adopt(struct machine *machine, const char *name)
{
    machine_begin(machine, name);
    (void)install(machine, simulation_process(stage.simulation));
}

void machine_start(struct machine *machine, void (*run)(void *), void *argument)
{
    process_spawn(boot(machine), 0, run, argument);
}

void machine_run(struct machine *machine, void (*run)(void *), void *argument)
{
    const struct env *env = &boot(machine)->env;
    struct thread *thread = thread_start(env, run, argument);
    ASSERT(thread);
    thread_join(env, thread);
    machine->process = NULL;
}

void machine_kill(struct machine *machine, enum index_fate fate)
{
    if (!machine->process)
        return;
    machine->process->is_dead = true;
    machine->process = NULL;
    files_unlock(&machine->files);
    if (machine->index)
        machine->index_folder = copy_index(machine, fate);
    machine->index = NULL;
}

void machine_set_clock(struct machine *machine, int64_t error_ns)
{
    machine->clock_error_ns = error_ns;
    if (machine->process)
        machine->process->wall_offset_ns = epoch_ns + error_ns;
}
