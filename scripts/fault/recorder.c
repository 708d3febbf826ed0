// Preloaded into a relay. Appends each change to one folder, and each flush, to a trace that
// trace.ts reads. On the orders of recorder.ts it also refuses writes, or kills the process.
#define _GNU_SOURCE
#undef _FORTIFY_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define ALSO(name, twin) extern __typeof(twin) twin __attribute__((alias(#name)))

// Long enough for another thread to give an answer that should have waited for the flush.
#define LAST_FLUSH_MICROSECONDS 10000

enum kind { CREATE, MKDIR, LINK, RENAME, REMOVE, WRITE, RESIZE, MAP, FLUSH, FLUSH_WRITE, FLUSHED, FAILED };
enum room { ROOM, NO_GROWTH, NO_WRITES };

// A count goes down by one with each event, and strikes when it reaches 0. No order applies to the
// file whose inode number ends in the 32 bits of `spared`.
static struct {
  atomic_int spared, die_in_flush, die_after_change, fail_flush, room, died;
} *orders;

static const char *root;
static size_t root_length;
static int trace;
static uint64_t flushes;
// Whether the call whose turn it is concerns the spared file.
static int spared;
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static atomic_int busy, doomed;

static void die(void) {
  orders->died = 1;
  kill(getpid(), SIGKILL);
  for (;;) pause();
}

// SIGPWR is a SIGKILL that never comes between a change and its record.
static void on_signal(int number) {
  (void)number;
  doomed = 1;
  if (!busy) die();
}

static void enter(void) {
  pthread_mutex_lock(&turn);
  busy = 1;
  spared = 0;
  if (doomed) die();
}

static long leave(long result) {
  busy = 0;
  if (doomed) die();
  pthread_mutex_unlock(&turn);
  return result;
}

static int strikes(atomic_int *count) { return !spared && *count > 0 && --*count == 0; }

__attribute__((constructor)) static void start(void) {
  trace = syscall(SYS_openat, AT_FDCWD, getenv("RECORDER_TRACE"), O_WRONLY | O_APPEND | O_CLOEXEC);
  int file = syscall(SYS_openat, AT_FDCWD, getenv("RECORDER_ORDERS"), O_RDWR);
  orders = (void *)syscall(SYS_mmap, 0L, sizeof *orders, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0L);
  if (trace < 0 || orders == MAP_FAILED) abort();
  close(file);
  root = getenv("RECORDER_FOLDER");
  root_length = strlen(root);
  signal(SIGPWR, on_signal);
}

static void append(const void *bytes, size_t length) {
  if (length > 0 && syscall(SYS_write, trace, bytes, length) != (long)length) abort();
}

// The caller appends the `length` bytes of data.
static void record(enum kind kind, const char *path, uint64_t number, uint64_t length) {
  const char *name = path + root_length;
  uint64_t head[] = {kind, number, strlen(name), length};
  append(head, sizeof head);
  append(name, head[2]);
  if (kind <= RESIZE && strikes(&orders->die_after_change)) doomed = 1;
}

static int inside(const char *path) {
  return root && !strncmp(path, root, root_length) && (path[root_length] == '/' || !path[root_length]);
}

// Whether `fd` is in the folder. If so, the caller has its turn and must leave().
static int enter_file(int fd, char *path, struct stat *status) {
  if (!root || fstat(fd, status) || !(S_ISREG(status->st_mode) || S_ISDIR(status->st_mode))) return 0;
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  enter();
  ssize_t length = readlink(link, path, PATH_MAX - 1);
  path[length < 0 ? 0 : length] = 0;
  spared = (int)status->st_ino == orders->spared;
  return (inside(path) && !fstat(fd, status) && status->st_nlink > 0) || leave(0);
}

// Other threads run during a flush, and it covers nothing that they write meanwhile.
static long flush(enum kind kind, const char *path, long call, int fd) {
  uint64_t number = ++flushes;
  record(kind, path, number, 0);
  int last = strikes(&orders->die_in_flush);
  int fails = kind == FLUSH && strikes(&orders->fail_flush);
  // Or the process would mend the harm at once, and no later start would meet it.
  if (fails) orders->room = NO_WRITES;
  leave(0);
  if (last) {
    usleep(LAST_FLUSH_MICROSECONDS);
    enter();
    die();
  }
  long result = fails ? (errno = EIO, -1) : syscall(call, fd);
  enter();
  record(result ? FAILED : FLUSHED, path, number, 0);
  return leave(result);
}

static int sync_file(long call, int fd) {
  char path[PATH_MAX];
  struct stat status;
  return enter_file(fd, path, &status) ? flush(FLUSH, path, call, fd) : syscall(call, fd);
}

int fsync(int fd) { return sync_file(SYS_fsync, fd); }
int fdatasync(int fd) { return sync_file(SYS_fdatasync, fd); }

// An offset of -1 is the descriptor's own position.
static ssize_t write_at(int fd, const struct iovec *parts, int count, off_t offset) {
  char path[PATH_MAX];
  struct stat status;
  if (!enter_file(fd, path, &status)) return syscall(SYS_pwritev2, fd, parts, count, offset, 0L, 0);
  int flags = fcntl(fd, F_GETFL);
  off_t at = flags & O_APPEND ? status.st_size : offset < 0 ? lseek(fd, 0, SEEK_CUR) : offset;
  off_t end = at;
  for (int part = 0; part < count; part++) end += parts[part].iov_len;
  if (!spared && (orders->room == NO_WRITES || (orders->room == NO_GROWTH && end > status.st_size)))
    return errno = ENOSPC, leave(-1);
  ssize_t written = syscall(SYS_pwritev2, fd, parts, count, offset, 0L, 0);
  if (written <= 0) return leave(written);
  record(WRITE, path, at, written);
  for (size_t left = written; left > 0; parts++) {
    size_t length = parts->iov_len < left ? parts->iov_len : left;
    append(parts->iov_base, length);
    left -= length;
  }
  if (!(flags & O_DSYNC)) return leave(written);
  // The kernel has flushed it already. What is left is the chance to die before it counts.
  flush(FLUSH_WRITE, path, SYS_sched_yield, fd);
  return written;
}

ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t at) { return write_at(fd, parts, count, at); }
ssize_t writev(int fd, const struct iovec *parts, int count) { return write_at(fd, parts, count, -1); }
ssize_t pwrite(int fd, const void *bytes, size_t length, off_t at) {
  return write_at(fd, &(struct iovec){(void *)bytes, length}, 1, at);
}
ssize_t write(int fd, const void *bytes, size_t length) {
  return write_at(fd, &(struct iovec){(void *)bytes, length}, 1, -1);
}
ALSO(pwritev, pwritev64);
ALSO(pwrite, pwrite64);

int ftruncate(int fd, off_t size) {
  char path[PATH_MAX];
  struct stat status;
  if (!enter_file(fd, path, &status)) return syscall(SYS_ftruncate, fd, size);
  long result = syscall(SYS_ftruncate, fd, size);
  if (!result) record(RESIZE, path, size, 0);
  return leave(result);
}
ALSO(ftruncate, ftruncate64);

void *mmap(void *address, size_t length, int protection, int flags, int fd, off_t at) {
  char path[PATH_MAX];
  struct stat status;
  if ((flags & MAP_SHARED) && (protection & PROT_WRITE) && enter_file(fd, path, &status)) {
    record(MAP, path, 0, 0);
    leave(0);
  }
  return (void *)syscall(SYS_mmap, address, length, protection, flags, fd, at);
}
ALSO(mmap, mmap64);

int open(const char *path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  mode_t mode = va_arg(rest, mode_t);
  va_end(rest);
  if (!(flags & (O_CREAT | O_TRUNC)) || !inside(path)) return syscall(SYS_openat, AT_FDCWD, path, flags, mode);
  enter();
  int existed = !access(path, F_OK);
  long fd = syscall(SYS_openat, AT_FDCWD, path, flags, mode);
  if (fd >= 0 && !existed) record(CREATE, path, mode, 0);
  else if (fd >= 0 && (flags & O_TRUNC)) record(RESIZE, path, 0, 0);
  return leave(fd);
}
ALSO(open, open64);

static int named(long result, enum kind kind, const char *path, mode_t mode, const char *to) {
  if (result || !inside(path)) return leave(result);
  if (to && !inside(to)) abort();
  size_t length = to ? strlen(to + root_length) : 0;
  record(kind, path, mode, length);
  if (to) append(to + root_length, length);
  return leave(0);
}

int mkdir(const char *path, mode_t mode) {
  enter();
  return named(syscall(SYS_mkdirat, AT_FDCWD, path, mode), MKDIR, path, mode, NULL);
}

int link(const char *from, const char *to) {
  enter();
  return named(linkat(AT_FDCWD, from, AT_FDCWD, to, 0), LINK, from, 0, to);
}

int rename(const char *from, const char *to) {
  enter();
  return named(renameat(AT_FDCWD, from, AT_FDCWD, to), RENAME, from, 0, to);
}

int unlink(const char *path) {
  enter();
  return named(unlinkat(AT_FDCWD, path, 0), REMOVE, path, 0, NULL);
}

int rmdir(const char *path) {
  enter();
  return named(unlinkat(AT_FDCWD, path, AT_REMOVEDIR), REMOVE, path, 0, NULL);
}
