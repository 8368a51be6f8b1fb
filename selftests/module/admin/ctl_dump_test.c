// SPDX-License-Identifier: GPL-2.0
/* stmkctl dump and restore, as an administrator runs them. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>

#include <kselftest_harness.h>
#include <stmk.h>

#include "admin/image.h"
#include "shell.h"

#define BIG_BYTES	(3 << 20)

/* Each test has names and a folder of its own, and a dump of the region "a" in "a.dump". */
FIXTURE(dump) {
	stmk_ref big;
};

FIXTURE_SETUP(dump)
{
	struct stmk_region *region;
	stmk_ref small;

	ASSERT_EQ(0, unshare(CLONE_NEWIPC | CLONE_NEWNS));
	ASSERT_EQ(0, mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	setenv("FIRST", realpath("data/region-1.dump", NULL) ?: "", 1);
	ASSERT_EQ(0, mount("none", "/dev/shm", "tmpfs", 0, "size=8M"));
	ASSERT_EQ(0, chdir("/dev/shm"));
	ASSERT_EQ(0,
		  shell("stmkctl create a --max-bytes 8M --mode 664 --owner 7:8 --order handle"));
	ASSERT_EQ(0, stmk_open("a", 0, NULL, &region));
	ASSERT_EQ(0, stmk_root(region, "big", BIG_BYTES, &self->big));
	ASSERT_EQ(0, stmk_root(region, "small", 8, &small));
	stmk_close(region);
	ASSERT_EQ(0, shell("stmkctl dump a a.dump"));
}

FIXTURE_TEARDOWN(dump)
{
	shell("stmkctl ls --null | xargs -0 stmkctl rm --force --");
}

TEST_F(dump, there_and_back)
{
	EXPECT_STREQ("", shell_output);
	EXPECT_EQ(0, shell("stat -c %%a a.dump && stmkctl restore --progress b a.dump"));
	EXPECT_TRUE(printed("600\nrestored 1 objects, 3.0M (99%%)\n"));
	EXPECT_TRUE(printed("restored 2 objects, 3.0M (done)\n"));
	EXPECT_EQ(0, shell("stmkctl dump b - | cmp - a.dump"));
	EXPECT_EQ(0, shell("stmkctl names b && stmkctl stat b --json"));
	EXPECT_TRUE(printed("0x%-16llx  %d big\n", (unsigned long long)self->big, BIG_BYTES));
	EXPECT_TRUE(printed("\"0664\",\"uid\":7,\"gid\":8,\"order\":\"handle\","));
	EXPECT_TRUE(printed("\"max_bytes\":8388608,"));

	EXPECT_EQ(1, shell("stmkctl restore b a.dump"));
	EXPECT_EQ(0, shell("stmkctl restore c - --max-bytes 1G --mode 600 --owner 1:2 %s",
			   "--order none <a.dump && stmkctl stat c --json"));
	EXPECT_TRUE(printed("\"0600\",\"uid\":1,\"gid\":2,\"order\":\"none\","));
	EXPECT_TRUE(printed("\"max_bytes\":1073741824,"));
	EXPECT_EQ(0, shell("stmkctl restore old \"$FIRST\" && stmkctl get --raw old greeting"));
	EXPECT_STREQ("hello", shell_output);
}

/* Copies a.dump to full.dump, as if it were of a region of only @max_bytes. */
static int understate(uint64_t max_bytes)
{
	struct dump_file from = { .file = fopen("a.dump", "re") };
	struct dump_file to = { .file = fopen("full.dump", "we") };
	int err = frame_read_start(&from) ?: frame_write_start(&to);

	while (!err && from.type != FRAME_END && !frame_read(&from)) {
		size_t same = from.len;

		if (from.type == FRAME_REGION) {
			same -= sizeof(max_bytes);
			frame_take64(&from);
			frame_put64(&to, max_bytes);
		}
		frame_put(&to, frame_take(&from, same), same);
		err = frame_write(&to, from.type);
	}
	return err ?: fclose(to.file);
}

TEST_F(dump, that_of_a_full_region_gets_more_room)
{
	ASSERT_EQ(0, understate(BIG_BYTES));
	EXPECT_EQ(0, shell("stmkctl restore b full.dump && stmkctl names b"));
	EXPECT_TRUE(printed("the dump is of a full region"));
	EXPECT_TRUE(printed("%d big\n", BIG_BYTES));
	EXPECT_EQ(0, shell("cat full.dump | stmkctl restore c - && stmkctl names c"));
	EXPECT_TRUE(printed("the dump is of a full region"));
	EXPECT_TRUE(printed("%d big\n", BIG_BYTES));
	EXPECT_EQ(6, shell("cat full.dump | stmkctl restore d - --max-bytes %d", BIG_BYTES));
	EXPECT_TRUE(printed("give a larger --max-bytes"));
}

TEST_F(dump, refusals_leave_nothing)
{
	EXPECT_EQ(2, shell("head -c %d a.dump | stmkctl restore b -", BIG_BYTES + 150));
	EXPECT_TRUE(printed("-: the dump is cut short at byte %d", BIG_BYTES + 150));
	EXPECT_EQ(6, shell("stmkctl restore b a.dump --max-bytes 2M"));
	EXPECT_TRUE(printed("does not fit in 2.0M: give a larger --max-bytes"));
	EXPECT_EQ(0, shell("echo x | dd of=a.dump bs=1 seek=9999 conv=notrunc"));
	EXPECT_EQ(2, shell("stmkctl restore b a.dump"));
	EXPECT_TRUE(printed("a.dump: the dump is damaged within bytes 48 to"));
	EXPECT_EQ(0, shell("stmkctl ls --null | tr '\\0' ,"));
	EXPECT_STREQ("a,", shell_output);
}

static pid_t start_restore(int *input)
{
	int ends[2];
	pid_t pid;

	if (pipe2(ends, O_CLOEXEC))
		return -1;
	pid = fork();
	if (!pid) {
		dup2(ends[0], STDIN_FILENO);
		execlp("stmkctl", "stmkctl", "restore", "b", "-", NULL);
		_exit(127);
	}
	close(ends[0]);
	*input = ends[1];
	return pid;
}

/* It has been given the whole dump, and waits only to see the end of the file. */
static pid_t restore_but_for_the_end(int *input)
{
	pid_t pid = start_restore(input);

	return pid < 0 || shell("cat a.dump >/proc/%d/fd/%d", getpid(), *input) ? -1 : pid;
}

TEST_F(dump, killed_or_beaten_to_the_name)
{
	int input, status;
	pid_t pid = restore_but_for_the_end(&input);

	ASSERT_LT(0, pid);
	EXPECT_EQ(1, shell("stmkctl stat b"));
	kill(pid, SIGKILL);
	ASSERT_EQ(pid, waitpid(pid, &status, 0));
	EXPECT_EQ(SIGKILL, WTERMSIG(status));
	EXPECT_EQ(1, shell("stmkctl stat b"));

	pid = restore_but_for_the_end(&input);
	ASSERT_LT(0, pid);
	EXPECT_EQ(0, shell("stmkctl create b"));
	close(input);
	ASSERT_EQ(pid, waitpid(pid, &status, 0));
	EXPECT_EQ(1, WEXITSTATUS(status));
	EXPECT_EQ(0, shell("stmkctl names --json b"));
	EXPECT_STREQ("", shell_output);
}

TEST_F(dump, a_failed_dump_keeps_the_old_one)
{
	EXPECT_EQ(0,
		  shell("echo old >b.dump; ln -s b.dump link; head -c 3000000 /dev/zero >filler"));
	EXPECT_EQ(2, shell("stmkctl dump a link"));
	EXPECT_TRUE(printed("link: No space left on device"));
	EXPECT_EQ(128 + SIGXFSZ, shell("rm filler; ulimit -f 100; exec stmkctl dump a link"));
	EXPECT_EQ(1, shell("stmkctl dump missing link"));
	EXPECT_EQ(2, shell("stmkctl dump a - >/dev/full"));
	EXPECT_EQ(0, shell("cat link; ls -A"));
	EXPECT_STREQ("old\na.dump\nb.dump\nlink\n", shell_output);
	EXPECT_EQ(0, shell("stmkctl dump a link && test -L link && cmp a.dump b.dump"));
}

/* The dump's mode gives its group more than the others, and this user is not in that group. */
TEST_F(dump, rights_go_to_no_other_group)
{
	ASSERT_EQ(0, shell("stmkctl rm a; chmod 644 a.dump; mknod -m 666 stm c $(tr : ' ' %s",
			   "</sys/class/misc/stm/dev) && mount -o bind stm /dev/stm"));
	ASSERT_EQ(0, setresgid(1000, 1000, 1000) || setresuid(1000, 1000, 1000));
	EXPECT_EQ(5, shell("stmkctl restore b a.dump"));
	EXPECT_TRUE(printed("--owner"));
	EXPECT_EQ(0, shell("stmkctl restore b a.dump --owner :1000 && stmkctl stat b --json"));
	EXPECT_TRUE(printed("\"0664\",\"uid\":1000,\"gid\":1000,"));
}

TEST_HARNESS_MAIN
