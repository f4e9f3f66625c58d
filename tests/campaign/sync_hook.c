/* For LD_PRELOAD: tells disk.py of each sync, before and after, since SQLite's own do not pass through Python. */

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

void (*on_sync)(int descriptor, int done);

static int hooked(long call, int descriptor) {
    if (on_sync) on_sync(descriptor, 0);
    int result = (int)syscall(call, descriptor), error = errno;
    if (on_sync) on_sync(descriptor, 1);
    errno = error;
    return result;
}

int fsync(int descriptor) { return hooked(SYS_fsync, descriptor); }

int fdatasync(int descriptor) { return hooked(SYS_fdatasync, descriptor); }
