/* Loaded with LD_PRELOAD, so that faults reach the product through the real system calls.
 *
 * BAD_INODE, BAD_START, BAD_STOP: reads of these bytes fail with EIO, as a disk's do.
 *
 * MANDATORY_LOCKS: as on SMB, a locked file can be read and written through that descriptor alone.
 *
 * A step is a call that changes or syncs a file under the folder WITHIN. Each is logged to the
 * file LOG as "call path". The steps that count are those whose line holds MATCH, if that is set;
 * with READS set, reads are steps too. Just before the counted step number AT, ACT is done:
 * "kill", "fail" (this step), "fail on" (and all counted steps after it), or else a shell command.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define REAL(name) ((typeof(&name))dlsym(RTLD_NEXT, #name))

static long *counted; /* shared with forked workers */

/* forking.py calls this again in each command that it forks. */
__attribute__((constructor)) void count_afresh(void) {
    counted = mmap(0, sizeof *counted, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
}

static long long setting(const char *name) {
    const char *value = getenv(name);
    return value ? atoll(value) : -1;
}

/* Whether the step must fail. */
static int step(const char *call, int fd, const char *name) {
    char link[64], base[PATH_MAX] = "", line[2 * PATH_MAX];
    const char *within = getenv("WITHIN"), *match = getenv("MATCH"), *act = getenv("ACT");
    int saved = errno;
    if (!within)
        return 0;
    if (!name || name[0] != '/') {
        snprintf(link, sizeof link, fd == AT_FDCWD ? "/proc/self/cwd" : "/proc/self/fd/%d", fd);
        if (readlink(link, base, sizeof base - 1) < 0)
            return errno = saved, 0;
    }
    snprintf(line, sizeof line, "%s %s%s%s\n", call, base, name && *base ? "/" : "",
             name ? name : "");
    if (strncmp(line + strlen(call) + 1, within, strlen(within)))
        return 0;
    int log = open(getenv("LOG"), O_WRONLY | O_APPEND | O_CREAT, 0666);
    syscall(SYS_write, log, line, strlen(line));
    syscall(SYS_close, log);
    errno = saved;
    if (!act || (match && !strstr(line, match)))
        return 0;
    long number = __sync_add_and_fetch(counted, 1), at = setting("AT");
    if (number != at && !(number > at && !strcmp(act, "fail on")))
        return 0;
    if (!strcmp(act, "kill"))
        kill(0, SIGKILL); /* the tests give the command a process group of its own */
    if (!strncmp(act, "fail", 4))
        return errno = strstr(call, "write") ? ENOSPC : EIO, 1;
    unsetenv("LD_PRELOAD");
    if (system(act))
        abort();
    return errno = saved, 0;
}

static int lock_holder = -1;

int flock(int fd, int how) {
    lock_holder = getenv("MANDATORY_LOCKS") && how & LOCK_EX ? fd : -1;
    return REAL(flock)(fd, how);
}

static int is_locked_out(int fd) {
    struct stat ours, locked;
    return lock_holder >= 0 && fd != lock_holder && !fstat(fd, &ours) &&
           !fstat(lock_holder, &locked) && ours.st_ino == locked.st_ino;
}

ssize_t pread64(int fd, void *buffer, size_t count, off64_t at) {
    struct stat file;
    if (is_locked_out(fd))
        return errno = EACCES, -1;
    if (fstat(fd, &file) == 0 && (long long)file.st_ino == setting("BAD_INODE") &&
        at < setting("BAD_STOP") && at + (off64_t)count > setting("BAD_START"))
        return errno = EIO, -1;
    return getenv("READS") && step("read", fd, 0) ? -1 : REAL(pread64)(fd, buffer, count, at);
}

ssize_t write(int fd, const void *buffer, size_t count) {
    return step("write", fd, 0) ? -1 : REAL(write)(fd, buffer, count);
}

ssize_t writev(int fd, const struct iovec *parts, int count) {
    return step("write", fd, 0) ? -1 : syscall(SYS_writev, fd, parts, count);
}

ssize_t pwrite64(int fd, const void *buffer, size_t count, off64_t at) {
    if (is_locked_out(fd))
        return errno = EACCES, -1;
    return step("pwrite", fd, 0) ? -1 : REAL(pwrite64)(fd, buffer, count, at);
}

int ftruncate64(int fd, off64_t size) {
    return step("truncate", fd, 0) ? -1 : REAL(ftruncate64)(fd, size);
}

int fsync(int fd) { return step("sync", fd, 0) ? -1 : REAL(fsync)(fd); }

int syncfs(int fd) { return step("syncfs", fd, 0) ? -1 : REAL(syncfs)(fd); }

int sync_file_range(int fd, off64_t at, off64_t count, unsigned flags) {
    return step("sync", fd, 0) ? -1 : REAL(sync_file_range)(fd, at, count, flags);
}

int close(int fd) {
    int fails = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY && step("close", fd, 0);
    int result = REAL(close)(fd); /* a close that fails has still closed */
    return fails ? (errno = EIO, -1) : result;
}

int rename(const char *old, const char *new) {
    return step("rename", AT_FDCWD, new) ? -1 : REAL(rename)(old, new);
}

int renameat(int from, const char *old, int to, const char *new) {
    return step("rename", to, new) ? -1 : REAL(renameat)(from, old, to, new);
}

int link(const char *old, const char *new) {
    return step("rename", AT_FDCWD, new) ? -1 : REAL(link)(old, new);
}

int linkat(int from, const char *old, int to, const char *new, int flags) {
    return step("rename", to, new) ? -1 : REAL(linkat)(from, old, to, new, flags);
}

int unlink(const char *name) { return step("unlink", AT_FDCWD, name) ? -1 : REAL(unlink)(name); }
