// SPDX-License-Identifier: MIT
/* stmkctl dump and restore */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "admin/image.h"
#include "admin/output_file.h"
#include "admin/units.h"
#include "commands.h"

/* As STMK_YIELDED_TIMES(): writers wait for a dump not at all, then for 64 ms, and then for 2 s. */
#define PATIENCE_STEP	5
#define MOST_PATIENCE	10

static int gave_way(const char *name)
{
	complain("%s: the dump is incomplete: writers needed the room that it held. Try when they "
		 "are quieter, or give the region more room with 'stmkctl resize'", name);
	return STATUS_FULL;
}

static int file_fail(const char *path, const char *cause)
{
	complain("%s: %s", path, cause);
	return STATUS_ERROR;
}

/* Returns an exit status, or -EAGAIN if it gave way to writers and can start again. */
static int try_dump(struct stmk_region *region, const char *name, const char *path,
		    bool show_progress, unsigned int patience)
{
	struct dump_file dump = { .file = output_open(path), .patience = patience };
	bool can_restart = output_is_draft() && patience < MOST_PATIENCE;
	struct progress progress;
	int err, close_err, status;

	if (!dump.file)
		return file_fail(path, strerror(errno));
	if (isatty(fileno(dump.file))) {
		output_close(dump.file, false);
		return usage_error(&dump_command,
				   "a dump is not text: send it to a file or a pipe");
	}
	progress_start(&progress, "dumped", show_progress);
	err = image_write(&dump, region, &progress);
	close_err = output_close(dump.file, !err);
	if (close_err)
		err = dump_fault(&dump, "%s", strerror(-close_err));
	progress_end(&progress, !err);
	if (err == FILE_FAULT)
		status = file_fail(path, dump.fault);
	else if (err == -EAGAIN)
		status = can_restart ? err : gave_way(name);
	else
		status = err ? region_fail(name, err) : STATUS_OK;
	dump_file_free(&dump);
	return status;
}

static int dump_region(struct stmk_region *region, const char *name, const char *path,
		       bool show_progress)
{
	for (unsigned int patience = 0;; patience += PATIENCE_STEP) {
		int status = try_dump(region, name, path, show_progress, patience);

		if (status != -EAGAIN)
			return status;
		complain("%s: the region is full, so the dump gave way to writers and starts again",
			 name);
	}
}

static int run_dump(int argc, char **argv)
{
	static const struct option options[] = {
		{ "progress", no_argument, NULL, 'p' }, HELP_OPTION, {}
	};
	struct stmk_region *region;
	bool progress = false;
	int status;

	while (next_option(&dump_command, argc, argv, options) != -1)
		progress = true;
	if (argc - optind != 2)
		return usage_error(&dump_command,
				   "name a region, and a file or - for standard output");
	status = region_open(argv[optind], STMK_O_RDONLY, &region);
	if (status)
		return status;
	status = dump_region(region, argv[optind], argv[optind + 1], progress);
	stmk_close(region);
	return status;
}

const struct command dump_command = {
	.name = "dump",
	.arguments = "[--progress] REGION FILE",
	.summary = "Copy a region to a file, as of one moment",
	.help =
	"Writers go on meanwhile. FILE may be - for standard output. It gets mode 600, and\n"
	"replaces an older one only when it is whole. In a full region a dump gives way to\n"
	"writers: it starts again, twice at most and not into a pipe, or exits with 6.\n"
	"\n"
	"  --progress  show progress at once, and not only on a terminal\n",
	.run = run_dump,
};

struct restore {
	const char *name;	/* of the new region, or NULL to only check the dump */
	const char *path;
	struct spec wanted;
	bool show_progress;
	struct spec spec;
	struct dump_file dump;
};

/*
 * Applies the command line's options, @wanted, to the settings that came from the dump. As with
 * tar, only the superuser restores the dump's owner.
 */
static void override(struct spec *spec, const struct spec *wanted)
{
	spec->max_bytes = wanted->max_bytes ?: spec->max_bytes;
	if (wanted->max_held_bytes != NO_SIZE)
		spec->max_held_bytes = wanted->max_held_bytes;
	if (wanted->order != UNSET)
		spec->order = wanted->order;
	if (wanted->mode != UNSET)
		spec->mode = wanted->mode;
	if (wanted->uid != UNSET || geteuid())
		spec->uid = wanted->uid;
	/*
	 * For other users the region gets their own group, but only if the mode gives the group
	 * the same rights as everybody else. Otherwise their group would gain the rights that
	 * were meant for the dump's group.
	 */
	if (wanted->gid != UNSET || (geteuid() && (spec->mode >> 3 & 7) == (spec->mode & 7)))
		spec->gid = wanted->gid;
}

/* Reports @err and returns an exit status. */
static int restore_fail(const struct restore *restore, int err)
{
	if (err == FILE_FAULT)
		return file_fail(restore->path, restore->dump.fault);
	if (err != -ENOSPC)
		return region_fail(restore->name, err);
	complain("%s: the dump does not fit in %s: give a larger --max-bytes", restore->name,
		 bytes_word(restore->spec.max_bytes).text);
	return STATUS_FULL;
}

static void report_growth(const struct restore *restore, struct stmk_region *region)
{
	struct spec now;

	if (!spec_of(region, &now) && now.max_bytes > restore->spec.max_bytes)
		complain("%s: the dump is of a full region, and gets %s more than that had",
			 restore->name, bytes_word(now.max_bytes - restore->spec.max_bytes).text);
}

static int load(struct restore *restore, struct stmk_region *region)
{
	struct progress progress;
	int err;

	progress_start(&progress, region ? "restored" : "checked", restore->show_progress);
	err = image_read(&restore->dump, region, &progress);
	progress_end(&progress, !err);
	if (err)
		return restore_fail(restore, err);
	if (region)
		report_growth(restore, region);
	else
		printf("the dump is whole: %" PRIu64 " objects, %s, from a region of %s\n",
		       progress.objects, bytes_word(progress.bytes).text,
		       bytes_word(restore->spec.max_bytes).text);
	return STATUS_OK;
}

/*
 * Only give_name() can tell for certain that the name is free, but it comes last. This early
 * check saves the user a long restore that would be in vain.
 */
static int check_name_is_free(const char *name)
{
	struct stmk_region *region;
	int err = stmk_open(name, STMK_O_RDONLY | STMK_O_PLAIN, NULL, &region);

	if (!err)
		stmk_close(region);
	/* -EACCES may come from /dev/stm and not from a region. The next step reports that. */
	return err == -ENOENT || err == -EACCES ? 0 : err ?: -EEXIST;
}

static int restore_region(struct restore *restore)
{
	struct spec *spec = &restore->spec;
	struct stmk_region *region;
	int status, err = image_read_spec(&restore->dump, spec);

	if (err)
		return restore_fail(restore, err);
	if (!restore->name)
		return load(restore, NULL);
	override(spec, &restore->wanted);
	err = check_name_is_free(restore->name) ?: spec_create(spec, &region);
	if (err)
		return region_fail(restore->name, err);
	/*
	 * The region gets its name last. Until then no other process can find it, and it
	 * disappears if this one dies.
	 */
	status = spec_apply(spec, region, restore->name);
	status = status ?: load(restore, region);
	status = status ?: give_name(region, restore->name);
	stmk_close(region);
	return status;
}

static int run_restore(int argc, char **argv)
{
	static const struct option options[] = {
		MAX_BYTES_OPTION, MAX_HELD_OPTION, ORDER_OPTION, MODE_OPTION, OWNER_OPTION,
		{ "progress", no_argument, NULL, 'p' },
		{ "check", no_argument, NULL, 'c' }, HELP_OPTION, {}
	};
	struct restore restore = { .wanted = EMPTY_SPEC };
	int option, status;
	bool check = false;

	while ((option = next_option(&restore_command, argc, argv, options)) != -1) {
		if (option == 'p')
			restore.show_progress = true;
		else if (option == 'c')
			check = true;
		else if (spec_option(&restore.wanted, &restore_command, option))
			return STATUS_ERROR;
	}
	if (argc - optind != 2 - check)
		return usage_error(&restore_command, "name %s file or - for standard input",
				   check ? "only a" : "a new region, and a");
	restore.name = check ? NULL : argv[optind];
	restore.path = argv[argc - 1];
	if (!strcmp(restore.path, "-") && isatty(STDIN_FILENO))
		return usage_error(&restore_command,
				   "a dump is not text: take it from a file or a pipe");
	restore.dump.file = strcmp(restore.path, "-") ? fopen(restore.path, "re") : stdin;
	if (!restore.dump.file)
		return file_fail(restore.path, strerror(errno));
	restore.dump.may_grow = !restore.wanted.max_bytes;
	status = restore_region(&restore);
	fclose(restore.dump.file);
	dump_file_free(&restore.dump);
	return status;
}

const struct command restore_command = {
	.name = "restore",
	.arguments = "[OPTION]... REGION FILE",
	.summary = "Make a new region from a dump, with its refs and names",
	.help =
	"The region appears whole or not at all. FILE may be - for standard input.\n"
	"Without --max-bytes, it grows past the dump's size if it must.\n"
	"\n"
	"  --check               with only FILE: verify it, which needs no module\n"
	"  --progress            show progress at once, and not only on a terminal\n"
	"\n"
	"These take the place of what the dump says:\n"
	"  --max-bytes SIZE      the most memory that it may take, from 64K to 64G\n"
	"  --max-held-bytes SIZE more room, only for what snapshots and dumps hold\n"
	"  --order NAME          real-time, handle or none\n"
	"  --mode OCTAL          who may read and write it\n"
	"  --owner USER[:GROUP]  or :GROUP; only root keeps the dump's user\n"
	"\n"
	"Exit status: 0 restored, 1 the region exists already, 2 a cut or damaged dump,\n"
	"6 it does not fit; 'stmkctl --help' has the rest.\n",
	.run = run_restore,
};
