// SPDX-License-Identifier: GPL-2.0 OR MIT
/* /dev/stm, through which regions are opened and unlinked. */
#include <linux/file.h>
#include <linux/miscdevice.h>
#include <linux/module.h>

#include "admin.h"
#include "env.h"
#include "member.h"
#include "names.h"
#include "user.h"

static struct file *open_region(const char *name, struct stmk_open_args *args,
				struct stmk_open_args __user *arg)
{
	struct stmk_env *env;
	struct file *file;
	bool created;

	env = stmk_names_open(name, args, &created);
	if (IS_ERR(env))
		return ERR_CAST(env);
	stmk_engine_describe(env->engine, args);
	args->id = env->id;
	if (copy_to_user(arg, args, sizeof(*args)))
		file = ERR_PTR(-EFAULT);
	else
		file = stmk_member_file(env, !(args->flags & STMK_OPEN_RDONLY));
	if (IS_ERR(file) && created)
		stmk_names_undo(env);
	stmk_env_put(env);
	return file;
}

static long do_open(struct stmk_open_args __user *arg)
{
	struct stmk_open_args args;
	char *name = NULL;
	struct file *file;
	int fd, err;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	err = stmk_engine_check(&args);
	if (err)
		return err;
	if (args.name || args.name_len) {
		name = stmk_get_name(args.name, args.name_len);
		if (IS_ERR(name))
			return PTR_ERR(name);
	}

	fd = get_unused_fd_flags(O_CLOEXEC);
	file = fd < 0 ? ERR_PTR(fd) : open_region(name, &args, arg);
	kfree(name);
	if (IS_ERR(file)) {
		if (fd >= 0)
			put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

static long do_unlink(const struct stmk_unlink_args __user *arg)
{
	struct stmk_unlink_args args;
	char *name;
	int err;

	if (copy_from_user(&args, arg, sizeof(args)))
		return -EFAULT;
	if (args.reserved)
		return -EINVAL;
	name = stmk_get_name(args.name, args.name_len);
	if (IS_ERR(name))
		return PTR_ERR(name);
	err = stmk_names_unlink(name);
	kfree(name);
	return err;
}

static long device_ioctl(struct file *file, unsigned int cmd, unsigned long arg)
{
	switch (cmd) {
	case STMK_IOC_OPEN:
		return do_open((void __user *)arg);
	case STMK_IOC_UNLINK:
		return do_unlink((void __user *)arg);
	case STMK_IOC_LIST:
		return stmk_admin_regions((void __user *)arg);
	default:
		return -ENOTTY;
	}
}

static const struct file_operations device_fops = {
	.owner		= THIS_MODULE,
	.open		= nonseekable_open,
	.unlocked_ioctl	= device_ioctl,
	.compat_ioctl	= compat_ptr_ioctl,
};

static struct miscdevice device = {
	.minor	= MISC_DYNAMIC_MINOR,
	.name	= "stm",
	.fops	= &device_fops,
	.mode	= 0660,
};

static int __init stmk_init(void)
{
	int err;

	stmk_user_init();
	err = stmk_backing_start();
	if (err)
		return err;
	err = stmk_env_init();
	if (err)
		goto out_backing;
	err = misc_register(&device);
	if (!err)
		return 0;

	stmk_env_exit();
out_backing:
	stmk_backing_stop();
	return err;
}

/* Every region holds the module, so none is left, though the reaper may be leaving the last. */
static void __exit stmk_exit(void)
{
	misc_deregister(&device);
	stmk_names_exit();
	stmk_env_exit();
	stmk_backing_stop();
	stmk_user_exit();
}

module_init(stmk_init);
module_exit(stmk_exit);

MODULE_DESCRIPTION("Transactions over memory shared between processes");
MODULE_LICENSE("Dual MIT/GPL");
