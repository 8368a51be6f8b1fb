// SPDX-License-Identifier: GPL-2.0
/* stmkctl ls, create, rm, names and get, the ioctls on names, and what a newcomer is told. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <kselftest_harness.h>

#include "admin/client.h"
#include "libstmk/backends/device.h"
#include "shell.h"

#define ODD		"-a \"b\\\n\033[2J\xff\xe2\x80\xae\xc3\xa9"
#define ODD_TEXT	"-a \"b\\\\\\x0a\\x1b[2J\\xff\\xe2\\x80\\xae\xc3\xa9"
#define ODD_JSON	"\"-a \\\"b\\\\\\u000a\\u001b[2J\\udcff\\u202e\xc3\xa9\""

/* Each test has names and a /dev of its own. */
FIXTURE(ctl) {
	struct stmk_region *region;
};

FIXTURE_SETUP(ctl)
{
	struct stat device;

	ASSERT_EQ(0, stat(STMK_DEVICE, &device));
	ASSERT_EQ(0, unshare(CLONE_NEWIPC | CLONE_NEWNS));
	ASSERT_EQ(0, mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL));
	ASSERT_EQ(0, mount("none", "/dev", "tmpfs", 0, NULL));
	ASSERT_EQ(0, mknod(STMK_DEVICE, S_IFCHR, device.st_rdev));
	ASSERT_EQ(0, chmod(STMK_DEVICE, 0666));
	setenv("ODD", ODD, 1);
}

FIXTURE_TEARDOWN(ctl)
{
	stmk_close(self->region);
}

static int become(uid_t id)
{
	return setgroups(0, NULL) || setresgid(id, id, id) || setresuid(id, id, id);
}

TEST_F(ctl, resize)
{
	stmk_ref ref;

	ASSERT_EQ(0, shell("stmkctl create r --max-bytes 1M --mode 666 --owner 7:8"));
	ASSERT_EQ(0, stmk_open("r", 0, NULL, &self->region));
	EXPECT_EQ(-ENOSPC, stmk_root(self->region, "big", 3 << 20, &ref));
	EXPECT_EQ(0, shell("stmkctl resize r 1.5G"));
	EXPECT_STREQ("", shell_output);
	EXPECT_EQ(0, stmk_root(self->region, "big", 3 << 20, &ref));
	EXPECT_EQ(6, shell("stmkctl resize r 2M"));
	EXPECT_TRUE(printed("no room to work in 2.0M: give a larger size"));
	EXPECT_EQ(1, shell("stmkctl resize missing 2M"));

	/* The mode lets this user write to the region, which is not enough. */
	ASSERT_EQ(0, become(9));
	EXPECT_EQ(-EPERM, stmk_resize(self->region, 8 << 20));
	EXPECT_EQ(5, shell("stmkctl resize r 8M"));
	EXPECT_TRUE(printed("only the region's owner"));
	EXPECT_EQ(0, shell("stmkctl ls --json"));
	EXPECT_TRUE(printed("\"max_bytes\":1610612736,"));
}

TEST_F(ctl, create_list_and_remove)
{
	ASSERT_EQ(0,
		  shell("stmkctl create b --max-bytes 1.5M --order none --mode 640 --owner 7:8"));
	ASSERT_EQ(0, stmk_open("a", STMK_O_CREAT | STMK_O_TEMPORARY, NULL, &self->region));
	EXPECT_EQ(1, shell("stmkctl create b"));
	EXPECT_TRUE(printed("b: the region exists already"));

	EXPECT_EQ(0, shell("stmkctl ls --json"));
	EXPECT_TRUE(printed("{\"name\":\"a\",\"id\":\"%016llx\",\"mode\":\"0600\",\"uid\":0,",
			    self->region->info.id));
	EXPECT_TRUE(printed("\"members\":1,\"order\":\"real-time\",\"temporary\":true}\n{"));
	EXPECT_TRUE(printed("\"0640\",\"uid\":7,\"gid\":8,\"bytes_resident\":%d,", getpagesize()));
	EXPECT_TRUE(printed("\"max_bytes\":1572864,\"members\":0,\"order\":\"none\","));
	EXPECT_EQ(0, shell("stmkctl ls"));
	EXPECT_TRUE(printed("1.5M     0 none      lasting   b\n"));

	EXPECT_EQ(1, shell("stmkctl rm missing b"));
	EXPECT_TRUE(printed("missing: there is no such region; 'stmkctl ls'"));
	EXPECT_EQ(0, shell("stmkctl rm --force b && stmkctl ls --null | tr '\\0' ,"));
	EXPECT_STREQ("a,", shell_output);
	ASSERT_EQ(0, unshare(CLONE_NEWIPC));
	EXPECT_EQ(0, shell("stmkctl ls --json"));
	EXPECT_STREQ("", shell_output);
}

TEST_F(ctl, many_regions)
{
	struct stmk_options options = { .max_bytes = STMK_REGION_MIN };
	struct stmk_region_record records[3] = {};
	struct stmk_list_args args = { .records = (uintptr_t)records, .count = 2 };
	struct stmk_region *region;
	char name[8];

	for (int i = 0; i < 150; i++) {
		sprintf(name, "%d", i);
		ASSERT_EQ(0, stmk_open(name, STMK_O_CREAT | STMK_O_PLAIN, &options, &region));
		stmk_close(region);
	}
	EXPECT_EQ(0, stmk_device_call(STMK_IOC_LIST, &args));
	EXPECT_EQ(150, args.count);
	EXPECT_STREQ("1", records[1].name);
	EXPECT_EQ(0, records[2].max_bytes);
	args = (struct stmk_list_args){ .count = UINT32_MAX };
	EXPECT_EQ(-EFAULT, stmk_device_call(STMK_IOC_LIST, &args));
	args = (struct stmk_list_args){ .reserved = 1 };
	EXPECT_EQ(-EINVAL, stmk_device_call(STMK_IOC_LIST, &args));

	EXPECT_EQ(0, shell("stmkctl ls --null | xargs -0 stmkctl rm -- && stmkctl ls --json"));
	EXPECT_STREQ("", shell_output);
}

static int link_as(struct stmk_region *region, const char *name, uint32_t len, uint32_t reserved)
{
	struct stmk_link_args args = { (uintptr_t)name, len, reserved };

	return stmk_region_call(region, NULL, STMK_IOC_LINK, &args);
}

TEST_F(ctl, a_region_is_named_once)
{
	struct stmk_region *other, *reader;

	ASSERT_EQ(0, stmk_open(NULL, 0, NULL, &self->region));
	ASSERT_EQ(0, stmk_open(NULL, STMK_O_TEMPORARY, NULL, &other));
	ASSERT_EQ(0, stmk_open(NULL, STMK_O_RDONLY, NULL, &reader));
	EXPECT_EQ(-EROFS, link_as(reader, "a", 1, 0));
	EXPECT_EQ(-EINVAL, link_as(other, "a", 1, 1));
	EXPECT_EQ(-EINVAL, link_as(other, "a", 0, 0));
	EXPECT_EQ(-EINVAL, link_as(other, "a", 2, 0));
	EXPECT_EQ(-ENAMETOOLONG, link_as(other, "a", STMK_NAME_MAX + 1, 0));
	EXPECT_EQ(-EFAULT, link_as(other, NULL, 1, 0));
	ASSERT_EQ(0, seteuid(1000));
	EXPECT_EQ(-EPERM, link_as(other, "a", 1, 0));
	ASSERT_EQ(0, seteuid(0));

	EXPECT_EQ(0, link_as(other, "a", 1, 0));
	EXPECT_EQ(-EMLINK, link_as(other, "b", 1, 0));
	EXPECT_EQ(-EEXIST, link_as(self->region, "a", 1, 0));
	stmk_close(other);
	EXPECT_EQ(0, link_as(self->region, "a", 1, 0));
	EXPECT_EQ(0, stmk_unlink("a"));
	EXPECT_EQ(-EMLINK, link_as(self->region, "a", 1, 0));
	stmk_close(reader);
}

static int make_objects(struct stmk_tx *tx, void *arg)
{
	static const char text[] = "seventeen bytes\033\377";
	stmk_ref *refs = arg;

	stmk_alloc(tx, 1, &refs[0]);
	stmk_write(tx, refs[0], text, sizeof(text) - 1);
	stmk_bind(tx, ODD, refs[0]);
	stmk_alloc(tx, 1, &refs[1]);
	stmk_bind(tx, "gone", refs[1]);
	return stmk_free(tx, refs[1]);
}

TEST_F(ctl, objects_and_odd_names)
{
	stmk_ref refs[2];

	ASSERT_EQ(0, shell("stmkctl create -- \"$ODD\""));
	ASSERT_EQ(0, stmk_open(ODD, 0, NULL, &self->region));
	ASSERT_EQ(0, stmk_run(self->region, STMK_AUTO, make_objects, refs));

	EXPECT_EQ(0, shell("for c in stat gc names 'top --count 1'; do %s; done; %s",
			   "stmkctl $c -- \"$ODD\"", "stmkctl ls; ! stmkctl create -- \"$ODD\""));
	EXPECT_EQ(NULL, strpbrk(shell_output, "\033\xff\xe2"));
	EXPECT_TRUE(printed("lasting   %s\n", ODD_TEXT));
	EXPECT_TRUE(printed("      17 %s\n0x%-16llx    freed gone\n", ODD_TEXT, (__u64)refs[1]));
	EXPECT_EQ(0, shell("for c in stat gc names; do stmkctl $c --json -- \"$ODD\"; done"));
	EXPECT_EQ(NULL, strpbrk(shell_output, "\033\xff\xe2"));
	EXPECT_TRUE(printed("{\"name\":%s,\"ref\":\"0x%llx\",\"size\":17}\n", ODD_JSON,
			    (__u64)refs[0]));
	EXPECT_TRUE(printed("\"size\":null}\n"));
	EXPECT_EQ(0, shell("stmkctl names --null -- \"$ODD\" | tr '\\0' ,"));
	EXPECT_STREQ(ODD ",gone,", shell_output);

	EXPECT_EQ(0, shell("stmkctl get -- \"$ODD\" \"$ODD\""));
	EXPECT_TRUE(printed("65 6e 74 65 65  6e 20 62 79 74 65 73 1b  |seventeen bytes.|\n%s",
			    "00000010  ff   "));
	EXPECT_EQ(0, shell("stmkctl get --raw --ref -- \"$ODD\" %llu", (__u64)refs[0]));
	EXPECT_STREQ("seventeen bytes\033\377", shell_output);
	EXPECT_EQ(0, shell("stmkctl get --json --ref -- \"$ODD\" 0x%llx", (__u64)refs[0]));
	EXPECT_TRUE(printed("\"size\":17,\"hex\":\"736576656e7465656e2062797465731bff\"}\n"));
	EXPECT_EQ(1, shell("stmkctl get -- \"$ODD\" gone"));
	EXPECT_TRUE(printed("the object named 'gone' was freed"));
	EXPECT_EQ(1, shell("stmkctl get -- \"$ODD\" other"));
	EXPECT_TRUE(printed("no object is named 'other'; 'stmkctl names'"));
	EXPECT_EQ(1, shell("stmkctl get --ref -- \"$ODD\" 0xffffffffffffffff"));
	EXPECT_TRUE(printed("was freed, or never existed"));
	EXPECT_EQ(0, stmk_unlink(ODD));
}

TEST_F(ctl, a_user_who_may_only_read)
{
	ASSERT_EQ(0,
		  shell("stmkctl create secret && stmkctl create open --mode 640 --owner :1000"));
	ASSERT_EQ(0, become(1000));
	EXPECT_EQ(0, shell("for c in stat names who 'top --count 1'; do %s; done",
			   "stmkctl $c open || exit"));
	EXPECT_EQ(0, shell("stmkctl dump open - | stmkctl restore mine -"));
	EXPECT_EQ(0, shell("stmkctl stat mine --json"));
	EXPECT_TRUE(printed("\"mode\":\"0640\",\"uid\":1000,\"gid\":1000,"));
	EXPECT_EQ(5, shell("stmkctl gc open"));
	EXPECT_EQ(5, shell("stmkctl stat secret open"));
	EXPECT_TRUE(printed("secret: permission denied; 'stmkctl ls' shows"));
	EXPECT_TRUE(printed("name            open\n"));
	EXPECT_EQ(5, shell("stmkctl rm open"));
	EXPECT_TRUE(printed("only the region's owner"));
	EXPECT_EQ(5, shell("stmkctl create gift --owner 7"));
	EXPECT_EQ(1, shell("stmkctl stat gift"));
	EXPECT_EQ(0, shell("stmkctl who"));
	EXPECT_TRUE(printed("for want of permission: 1;"));
}

TEST_F(ctl, outside_the_group)
{
	ASSERT_EQ(0, chmod(STMK_DEVICE, 0660));
	ASSERT_EQ(0, become(1000));
	EXPECT_EQ(5, shell("stmkctl ls"));
	EXPECT_TRUE(printed("'adduser USER stm', and log in again"));
}

TEST_F(ctl, no_device)
{
	ASSERT_EQ(0, unlink(STMK_DEVICE));
	EXPECT_EQ(4, shell("stmkctl create a"));
	EXPECT_TRUE(printed("give the container or service that device"));
	ASSERT_EQ(0, mount("none", "/sys/class/misc", "tmpfs", 0, NULL));
	EXPECT_EQ(4, shell("stmkctl stat a b"));
	EXPECT_TRUE(printed("modprobe stmk") && printed("mokutil"));
}

TEST_HARNESS_MAIN
