/* Loaded with LD_PRELOAD, so that faults reach the product through the real system calls.
 *
 * BAD_INODE, BAD_START, BAD_STOP: reads of these bytes fail with EIO, as a disk's do.
 * WRITES_LEFT: the process is killed just after that many positioned writes.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static long long setting(const char *name) {
    const char *value = getenv(name);
    return value ? atoll(value) : -1;
}

ssize_t pread64(int fd, void *buffer, size_t count, off64_t at) {
    ssize_t (*real)(int, void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pread64");
    struct stat file;
    if (fstat(fd, &file) == 0 && (long long)file.st_ino == setting("BAD_INODE") &&
        at < setting("BAD_STOP") && at + (off64_t)count > setting("BAD_START")) {
        errno = EIO;
        return -1;
    }
    return real(fd, buffer, count, at);
}

ssize_t pwrite64(int fd, const void *buffer, size_t count, off64_t at) {
    static long long done;
    ssize_t (*real)(int, const void *, size_t, off64_t) = dlsym(RTLD_NEXT, "pwrite64");
    ssize_t written = real(fd, buffer, count, at);
    if (++done == setting("WRITES_LEFT"))
        raise(SIGKILL);
    return written;
}
