// SPDX-License-Identifier: MIT
/* Writes a handle's steps to a shared mapping of a file, where SIGKILL cannot lose them. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "record/record.h"
#include "util/array.h"
#include "util/cancel.h"
#include "util/checker.h"
#include "util/clock.h"
#include "util/fd.h"
#include "util/mapping.h"

#define FIRST_BYTES	4096
#define MAX_STEP_BYTES	(4 << 20)

/* Bytes that a read gave to the program, which may look at them until the transaction ends. */
struct loan {
	const void *data;
	size_t size;
	uint64_t entry;		/* of its read */
};

/* A forwarded value that was read. It can be recorded only once its commit has stamped it. */
struct forwarded {
	uint64_t ref;
	const void *data;
	size_t size;
};

struct recorder {
	/* The file is opened only to grow, so that recording takes no descriptors. */
	char *path;
	pid_t pid;
	struct record_header *header;
	size_t size;
	uint64_t nr_entries;	/* the header has only those of finished steps */
	uint64_t time;		/* of stmk_record_beginning() */
	bool live;
	uint32_t mode;
	STMK_DECLARE_ARRAY(struct forwarded, forwarded);
	struct loan *loans;
	size_t nr_loans, max_loans;
};

static uint64_t mix(uint64_t x)
{
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	x = (x ^ x >> 32) * 0xd6e8feb86659fd93;
	return x ^ x >> 32;
}

/* The weight of the word at @offset in the sum. It is odd, so any change to one word shows. */
static uint64_t weight(size_t offset)
{
	return mix(offset + 1) | 1;
}

static void hash(struct record_entry *entry, const char *data, size_t size)
{
	uint64_t sum = mix(size), chain = sum;

	for (size_t offset = 0; offset < size; offset += 8) {
		uint64_t word = 0;

		if (size - offset >= 8)
			memcpy(&word, data + offset, 8);
		else
			memcpy(&word, data + offset, size - offset);
		sum += word * weight(offset);
		chain = mix(chain + word);
	}
	entry->sum = sum;
	entry->detail = chain;
}

static struct record_entry *entry_at(const struct recorder *r, uint64_t index)
{
	return (struct record_entry *)(r->header + 1) + index;
}

static uint64_t bytes_for(uint64_t nr_entries)
{
	return sizeof(struct record_header) + nr_entries * sizeof(struct record_entry);
}

/*
 * On tmpfs, any signal makes fallocate() undo its work and fail. A steady stream of signals could
 * keep it from ever finishing, so block them meanwhile.
 */
static int allocate_space(int fd, size_t from, size_t to)
{
	sigset_t all, before;
	int err;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &before);
	do {
		err = posix_fallocate(fd, from, to - from);
	} while (err == EINTR);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return err;
}

/* Growing the file past RLIMIT_FSIZE would kill the program with SIGXFSZ. */
static int check_size(size_t size)
{
	struct rlimit limit;

	return !getrlimit(RLIMIT_FSIZE, &limit) && size > limit.rlim_cur ? -EFBIG : 0;
}

/*
 * Takes those of descriptors 0 to 2 that are free, and gives them as a mask. If a file had
 * one even for a moment, another thread's message could land in the recording.
 */
static unsigned int plug_stdio(void)
{
	unsigned int plugs = 0;
	int fd;

	/* Like a closed descriptor, one with O_PATH gives EBADF to read() and write(). */
	while ((fd = open("/", O_PATH | O_CLOEXEC)) >= 0 && fd < STMK_FD_MIN)
		plugs |= 1U << fd;
	if (fd >= 0)
		close(fd);
	return plugs;
}

/* Opens the file, or makes it and so completes its name. */
static int open_file(struct recorder *r, bool create)
{
	unsigned int plugs = plug_stdio();
	int fd = stmk_fd_keep(create ? mkostemps(r->path, strlen(RECORD_SUFFIX), O_CLOEXEC) :
				       open(r->path, O_RDWR | O_CLOEXEC | O_NOFOLLOW));

	for (int plug = 0; plug < STMK_FD_MIN; plug++)
		if (plugs & 1U << plug)
			close(plug);
	return fd;
}

/* Space is allocated first, since a full disk would otherwise be a SIGBUS. */
static int map_file(struct recorder *r, int fd, size_t size)
{
	int err = check_size(size) ?: -allocate_space(fd, r->size, size);
	void *map;

	if (err)
		return err;
	/* ThreadSanitizer would not see mremap() hand one thread's addresses to another. */
	map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (map == MAP_FAILED)
		return stmk_mapping_error();
	if (r->header)
		munmap(r->header, r->size);
	r->header = map;
	r->size = size;
	return 0;
}

/*
 * Stops recording, but lets the program go on. The error in the header tells stmkctl that the
 * recording is incomplete, and must not be judged.
 */
static void give_up(struct recorder *r, int err)
{
	fprintf(stderr, "libstmk: recording to %s has stopped: %s\n", r->path, strerror(-err));
	r->header->error = -err;
	r->live = false;
}

static bool make_room(struct recorder *r, uint64_t nr_entries, uint64_t bytes)
{
	uint64_t need = bytes_for(r->nr_entries + nr_entries) + bytes;
	int saved_errno, fd, err = -EFBIG;

	if (need <= r->size)
		return true;
	saved_errno = errno;
	need += r->size < MAX_STEP_BYTES ? r->size : MAX_STEP_BYTES;
	if (need <= SIZE_MAX / 2) {
		STMK_NO_CANCEL();

		fd = open_file(r, false);
		err = fd < 0 ? fd : map_file(r, fd, need & ~(uint64_t)(FIRST_BYTES - 1));
		if (fd >= 0)
			close(fd);
	}
	if (err)
		give_up(r, err);
	errno = saved_errno;
	return !err;
}

static struct record_entry *append(struct recorder *r, struct record_entry entry)
{
	struct record_entry *place = entry_at(r, r->nr_entries++);

	*place = entry;
	return place;
}

/*
 * Makes the new entries part of the recording. It is read only after this process has stopped, so
 * only the compiler's order of the stores matters.
 */
static void finish_step(struct recorder *r)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	__atomic_store_n(&r->header->nr_entries, r->nr_entries, __ATOMIC_RELAXED);
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static int make_directories(const char *dir)
{
	char *path = strdup(dir), *end = path;
	int err = path ? 0 : -ENOMEM;

	while (!err && *end) {
		char next;

		end = strchrnul(end + 1, '/');
		next = *end;
		*end = '\0';
		if (mkdir(path, 0777) && errno != EEXIST)
			err = -errno;
		*end = next;
	}
	free(path);
	return err;
}

/* The directory is fixed at first use, so that a later chdir() cannot split the recording. */
static const char *absolute(const char *dir)
{
	static char *start;
	char *cwd, *none = NULL;

	if (dir[0] == '/')
		return "";
	if (!__atomic_load_n(&start, __ATOMIC_ACQUIRE)) {
		cwd = getcwd(NULL, 0);
		if (cwd && !__atomic_compare_exchange_n(&start, &none, cwd, false, __ATOMIC_RELEASE,
							__ATOMIC_RELAXED))
			free(cwd);
	}
	return __atomic_load_n(&start, __ATOMIC_ACQUIRE);
}

static int create_file(struct recorder *r, const char *dir, const struct record_header *header)
{
	const char *base = absolute(dir);
	char *slash;
	int fd, err;

	if (!base)
		return -ENOENT;
	if (asprintf(&r->path, "%s%s%s/%016" PRIx64 "-%d-XXXXXX" RECORD_SUFFIX, base,
		     *base ? "/" : "", dir, header->region, r->pid) < 0) {
		r->path = NULL;
		return -ENOMEM;
	}
	slash = strrchr(r->path, '/');
	*slash = '\0';
	err = access(r->path, F_OK) ? make_directories(r->path) : 0;
	*slash = '/';
	err = err ?: check_size(FIRST_BYTES);
	if (err)
		return err;

	fd = open_file(r, true);
	if (fd < 0)
		return fd;
	/* Write the header first, so that a kill leaves the file either empty or valid. */
	errno = ENOSPC;
	err = write(fd, header, sizeof(*header)) == sizeof(*header) ? map_file(r, fd, FIRST_BYTES) :
								      -errno;
	close(fd);
	if (err)
		unlink(r->path);
	return err;
}

int stmk_record_open(uint64_t region, uint32_t order, struct recorder **recorder)
{
	const char *dir = secure_getenv("STMK_RECORD");
	struct record_header header = {
		.magic = RECORD_MAGIC, .version = RECORD_VERSION, .order = order, .region = region,
	};
	struct recorder *r;
	int err;

	*recorder = NULL;
	if (!dir || !*dir)
		return 0;
	r = calloc(1, sizeof(*r));
	if (!r)
		return -ENOMEM;
	r->pid = getpid();
	header.pid = r->pid;
	stmk_checker_pause();
	err = create_file(r, dir, &header);
	stmk_checker_resume();
	if (err) {
		fprintf(stderr, "libstmk: cannot record in %s, as STMK_RECORD asks: %s\n", dir,
			strerror(-err));
		free(r->path);
		free(r);
		return err;
	}
	*recorder = r;
	return 0;
}

void stmk_recorder_close(struct recorder *r)
{
	/* If this fails the spare room stays, and does no harm. */
	if (r->pid == getpid() && !r->live)
		(void)!truncate(r->path, bytes_for(r->nr_entries));
	munmap(r->header, r->size);
	free(r->loans);
	free(r->forwarded.at);
	free(r->path);
	free(r);
}

void stmk_recorder_beginning(struct recorder *r)
{
	r->time = stmk_now();
}

void stmk_recorder_begun(struct recorder *r, uint32_t mode, uint64_t start)
{
	if (r->header->error || !make_room(r, 1, 0))
		return;
	r->live = true;
	r->mode = mode;
	r->nr_loans = 0;
	append(r, (struct record_entry){
		.type = RECORD_BEGIN, .detail = mode, .time = r->time, .stamp = start,
	});
	finish_step(r);
}

static bool lend(struct recorder *r, const void *data, size_t size)
{
	if (r->nr_loans == r->max_loans) {
		size_t max = 2 * r->max_loans ?: 16;
		struct loan *loans = reallocarray(r->loans, max, sizeof(*loans));

		if (!loans) {
			give_up(r, -ENOMEM);
			return false;
		}
		r->loans = loans;
		r->max_loans = max;
	}
	r->loans[r->nr_loans++] = (struct loan){ data, size, r->nr_entries };
	return true;
}

static void append_read(struct recorder *r, uint64_t ref, const void *data, size_t size,
			uint64_t stamp)
{
	struct record_entry read = { .type = RECORD_READ, .ref = ref, .stamp = stamp };

	if (!r->live || !make_room(r, 1, 0) || !lend(r, data, size))
		return;
	hash(&read, data, size);
	append(r, read);
	finish_step(r);
}

int stmk_recorder_read(struct recorder *r, uint64_t ref, const void *data, size_t size,
		       uint64_t stamp)
{
	struct forwarded *value;

	if (stamp != STMK_STAMP_FORWARDED) {
		append_read(r, ref, data, size, stamp);
		return 0;
	}
	value = stmk_array_push(&r->forwarded);
	if (!value)
		return -ENOMEM;
	*value = (struct forwarded){ ref, data, size };
	return 0;
}

/* The forwarded values have been committed, so reading them again gives their stamps. */
int stmk_recorder_settled(struct recorder *r, struct stmk_region *region,
			  const struct stmk_mapped_slot *slot)
{
	struct stmk_read_args args = { .slot = slot->id };
	const struct forwarded *value;
	int err;

	while (r->forwarded.len) {
		value = &r->forwarded.at[--r->forwarded.len];
		args.ref = value->ref;
		err = stmk_region_call(region, slot, STMK_IOC_READ, &args);
		if (err)
			return err;
		append_read(r, value->ref, value->data, value->size, args.stamp);
	}
	return 0;
}

/* Bytes that changed while the program held them are recorded as a second read. */
void stmk_recorder_release(struct recorder *r)
{
	for (size_t i = 0; r->live && i < r->nr_loans; i++) {
		struct record_entry before = *entry_at(r, r->loans[i].entry), after = before;

		hash(&after, r->loans[i].data, r->loans[i].size);
		if (memcmp(&after, &before, sizeof(after)) && make_room(r, 1, 0)) {
			append(r, after);
			finish_step(r);
		}
	}
	r->nr_loans = 0;
}

static void append_change(struct recorder *r, const struct stmk_write *write)
{
	struct record_entry change = { .type = RECORD_WRITE, .ref = write->ref };

	if (write->op == STMK_OP_ADD) {
		change.type = RECORD_ADD;
		change.detail = write->size % 8 != 0;
		change.sum = write->data * weight(write->size);
	} else if (write->op != STMK_OP_FREE) {
		hash(&change, (const void *)(uintptr_t)write->data, write->size);
	}
	append(r, change);
}

struct stmk_commit_args *stmk_recorder_commit(struct recorder *r, struct stmk_commit_args *args)
{
	const struct stmk_write *writes = (const void *)(uintptr_t)args->writes;
	const struct record_entry absence = { .type = RECORD_READ };
	uint32_t count = args->nr_writes;
	struct record_receipt *receipt;

	stmk_recorder_release(r);
	if (!r->live || !make_room(r, 2ull * count + 1, record_receipt_size(count)))
		return args;
	/* Record each allocation as a read that found no object with its ref. */
	for (uint32_t i = 0; i < count; i++)
		if (writes[i].op == STMK_OP_CREATE)
			append(r, absence)->ref = writes[i].ref;
	for (uint32_t i = 0; i < count; i++)
		append_change(r, &writes[i]);
	append(r, (struct record_entry){
		.type = RECORD_COMMIT, .detail = count, .time = stmk_now(),
	});

	receipt = memset(entry_at(r, r->nr_entries), 0, record_receipt_size(count));
	receipt->args = *args;
	receipt->args.placed = (uintptr_t)receipt->placed;
	receipt->args.stamp = 0;
	finish_step(r);
	return &receipt->args;
}

void stmk_recorder_ended(struct recorder *r, bool committed)
{
	/* A forwarding attempt that fails need not be opaque, so it must not be judged. */
	enum record_outcome failure = r->mode == STMK_TX_FORWARD ? RECORD_LEFT_OUT : RECORD_ABORTED;
	enum record_outcome outcome = committed ? RECORD_COMMITTED : failure;
	struct record_entry *last;

	stmk_array_clear(&r->forwarded);
	if (!r->live || !make_room(r, 1, 0))
		return;
	last = entry_at(r, r->nr_entries - 1);
	if (last->type == RECORD_COMMIT)
		record_take_receipt(last, RECORD_VERSION);
	append(r, (struct record_entry){
		.type = RECORD_END, .detail = outcome, .time = stmk_now(),
	});
	finish_step(r);
	r->live = false;
}
