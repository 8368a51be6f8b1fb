// SPDX-License-Identifier: MIT
/* Finds a recording's files, and checks their headers. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "merge.h"

static int check_header(const struct record_file *file, off_t size, struct input_error *error)
{
	const struct record_header *header = &file->header;

	if (size < (off_t)sizeof(*header) || memcmp(header->magic, RECORD_MAGIC, 8))
		return input_fail(error, 0, 0, "%s is not a recording", file->name);
	if (!header->version || header->version > RECORD_VERSION)
		return input_fail(error, 0, 0, "%s has format %u, and this stmkctl reads up to %u",
				  file->name, header->version, RECORD_VERSION);
	if (header->error)
		return input_fail(error, 0, 0, "%s is incomplete, since recording failed: %s",
				  file->name, strerror(header->error));
	if (header->order >= NR_ORDERS)
		return input_fail(error, 0, 0, "%s is damaged in its header", file->name);
	if (header->nr_entries > ((uint64_t)size - sizeof(*header)) / sizeof(struct record_entry))
		return input_fail(error, 0, 0, "%s has been cut short", file->name);
	return 0;
}

/* A recording may have more files than a process may have mappings, so small ones are read. */
static bool is_small(const struct record_file *file)
{
	return file->size < 256 << 10;
}

/*
 * The engine writes a commit's outcome, its receipt, into the file behind the entries, and the
 * library then copies it into them. If the process was killed between the two, do the copying
 * here.
 */
static int take_receipt(struct record_file *file, struct input_error *error)
{
	uint64_t count = file->header.nr_entries;
	struct record_entry *end = file->entries + count;

	if (!count || end[-1].type != RECORD_COMMIT)
		return 0;
	if (end[-1].detail >= count || record_receipt_size(end[-1].detail) >
	    file->size - sizeof(file->header) - count * sizeof(*end))
		return input_fail(error, 0, 0, "%s has been cut short", file->name);
	record_take_receipt(end - 1, file->header.version);
	return 0;
}

static int load_entries(struct record_file *file, int fd, struct input_error *error)
{
	void *data;

	if (is_small(file)) {
		data = xcalloc(file->size, 1);
		if (pread(fd, data, file->size, 0) != (ssize_t)file->size) {
			free(data);
			return input_fail(error, 0, 0, "%s cannot be read whole", file->name);
		}
	} else {
		data = mmap(NULL, file->size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE,
			    fd, 0);
		if (data == MAP_FAILED)
			return input_fail(error, 0, 0, "%s: %s", file->name, strerror(errno));
	}
	file->entries = data + sizeof(file->header);
	return take_receipt(file, error);
}

static void unload(struct record_file *file)
{
	if (file->entries) {
		void *data = (void *)file->entries - sizeof(file->header);

		if (is_small(file))
			free(data);
		else
			munmap(data, file->size);
	}
	free(file->name);
	*file = (struct record_file){};
}

static int add_file(struct recording *r, int fd, const char *name, uint64_t *total,
		    struct input_error *error)
{
	struct record_file *file;
	struct stat st;

	if (fstat(fd, &st))
		return input_fail(error, 0, 0, "%s: %s", name, strerror(errno));
	/* An empty file is from a process that was killed before it wrote the header. */
	if (S_ISREG(st.st_mode) && !st.st_size)
		return 0;
	r->files = grow(r->files, r->nr_files, sizeof(*r->files));
	file = &r->files[r->nr_files++];
	*file = (struct record_file){ .name = xasprintf("%s", name) };
	if (pread(fd, &file->header, sizeof(file->header), 0) < 0)
		return input_fail(error, 0, 0, "%s: %s", name, strerror(errno));
	if (check_header(file, st.st_size, error))
		return -1;
	file->size = st.st_size;
	*total += st.st_size;
	if (*total > (uint64_t)RECORDING_MAX_GIB << 30 || (off_t)file->size != st.st_size)
		return input_fail(error, 0, 0, "too large: a recording may have at most %d GiB",
				  RECORDING_MAX_GIB);
	return load_entries(file, fd, error);
}

static int add_files(struct recording *r, DIR *dir, struct input_error *error)
{
	uint64_t total = 0;

	for (;;) {
		const struct dirent *entry;
		const char *suffix;
		int fd, ret;

		errno = 0;
		entry = readdir(dir);
		if (!entry)
			return errno ? input_fail(error, 0, 0, "%s", strerror(errno)) : 0;
		suffix = strrchr(entry->d_name, '.');
		if (entry->d_name[0] == '.' || !suffix || strcmp(suffix, RECORD_SUFFIX))
			continue;
		fd = openat(dirfd(dir), entry->d_name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
		if (fd < 0)
			return input_fail(error, 0, 0, "%s: %s", entry->d_name, strerror(errno));
		ret = add_file(r, fd, entry->d_name, &total, error);
		close(fd);
		if (ret)
			return ret;
	}
}

static int by_region(const void *left, const void *right)
{
	const struct record_file *a = left, *b = right;

	if (a->header.region != b->header.region)
		return a->header.region < b->header.region ? -1 : 1;
	return strcmp(a->name, b->name);
}

int recording_open(const char *path, struct recording *r, struct input_error *error)
{
	DIR *dir = opendir(path);
	int ret;

	*r = (struct recording){};
	if (!dir)
		return input_fail(error, 0, 0, "%s", strerror(errno));
	ret = add_files(r, dir, error);
	closedir(dir);
	if (!ret && !r->nr_files)
		ret = input_fail(error, 0, 0, "holds no recording; STMK_RECORD makes one");
	if (ret)
		recording_close(r);
	else
		qsort(r->files, r->nr_files, sizeof(*r->files), by_region);
	return ret;
}

int recording_next(struct recording *r, struct history *h, struct input_error *error)
{
	struct record_file *files = r->files + r->next;
	size_t count = 0;
	int ret;

	while (r->next + count < r->nr_files && files[count].header.region == files->header.region)
		count++;
	if (!count)
		return 0;
	ret = merge_files(files, count, h, error);
	for (size_t i = 0; i < count; i++)
		unload(&files[i]);
	r->next += count;
	return ret ?: 1;
}

void recording_close(struct recording *r)
{
	for (size_t i = 0; i < r->nr_files; i++)
		unload(&r->files[i]);
	free(r->files);
	*r = (struct recording){};
}
