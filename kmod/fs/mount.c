// SPDX-License-Identifier: GPL-2.0
/* The filesystem type and its mount parameters. */
#include <linux/ctype.h>
#include <linux/magic.h>
#include <linux/module.h>
#include <linux/namei.h>

#include "cluster/policy.h"
#include "fs/fs.h"
#include "nfs/mount.h"

#define VOLUME_PUNCTUATION "._-:/@[]"

/* The options of a mount or remount. @has_mode means read=, and @has_bounds a setting of quasi. */
struct mount_context {
	char *volume;
	char *lower_name;
	struct coop_policy policy;
	bool has_mode;
	bool has_bounds;
	bool has_versions;
	u32 statfs_type;
	u32 direct;
	struct path lower;
};

enum {
	OPT_READ, OPT_VERSIONS, OPT_AGE, OPT_CHANGED, OPT_PIN, OPT_VOLUME, OPT_LOWER, OPT_STATFS,
	OPT_DIRECT
};

enum { DIRECT_SHARED = 1, DIRECT_SERVER };

static const struct constant_table direct_sources[] = {
	{ "shared", DIRECT_SHARED },
	{ "server", DIRECT_SERVER },
	{}
};

static const struct constant_table statfs_types[] = {
	{ "coopfs", COOPFS_SUPER_MAGIC },
	{ "nfs", NFS_SUPER_MAGIC },
	{}
};

static const struct fs_parameter_spec parameters[] = {
	fsparam_enum("read", OPT_READ, coop_mode_names),
	fsparam_u32("versions", OPT_VERSIONS),
	fsparam_u32("age", OPT_AGE),
	fsparam_string("changed", OPT_CHANGED),
	fsparam_string("pin", OPT_PIN),
	fsparam_string("volume", OPT_VOLUME),
	fsparam_string("lower", OPT_LOWER),
	fsparam_enum("statfs", OPT_STATFS, statfs_types),
	fsparam_enum("direct", OPT_DIRECT, direct_sources),
	{}
};

static bool is_volume_name(const char *name)
{
	const char *c;

	for (c = name; *c; c++)
		if (!(isascii(*c) && isalnum(*c)) && !strchr(VOLUME_PUNCTUATION, *c))
			return false;
	return c > name && c - name <= COOPFS_NAME_MAX;
}

/*
 * Returns a size of at most @most bytes, or 0. memparse() would let a number that is too large wrap
 * around to one that is in range.
 */
static u64 parse_size(const char *text, u64 most)
{
	static const char units[] = "BKMGT";
	char unit = 'B', excess;
	const char *power;
	u64 number = 0;

	if (sscanf(text, "%13llu%c%c", &number, &unit, &excess) > 2)
		return 0;
	power = strchr(units, toupper(unit));
	if (!power || number > most >> 10 * (power - units))
		return 0;
	return number << 10 * (power - units);
}

static int parse_pin(struct fs_context *fc, const char *text, struct coop_policy *policy)
{
	u64 size = parse_size(text, SZ_1T);

	if (!size || size % SZ_1K)
		return invalfc(fc, "pin= takes a whole number of KiB from 1K to 1T, such as 512K");
	policy->pin_kib = size / SZ_1K;
	return 0;
}

static int parse_changed(struct fs_context *fc, const char *text, struct mount_context *ctx)
{
	u64 size = parse_size(text, COOPFS_CHANGED_MAX);
	unsigned int percent;
	char unit, excess;

	if (sscanf(text, "%3u%c%c", &percent, &unit, &excess) != 2 || unit != '%' || percent > 100)
		percent = 0;
	if (!size && !percent)
		return invalfc(fc, "changed= takes a whole size from 1 to 1T, or 1%% to 100%%");
	ctx->policy.changed_bytes = size;
	ctx->policy.changed_percent = percent;
	if (!ctx->has_versions)
		ctx->policy.versions = coop_default_versions(&ctx->policy);
	return 0;
}

static int parse_param(struct fs_context *fc, struct fs_parameter *param)
{
	struct mount_context *ctx = fc->fs_private;
	struct fs_parse_result result;
	int opt = fs_parse(fc, parameters, param, &result);

	switch (opt) {
	case OPT_READ:
		ctx->policy.mode = result.uint_32;
		ctx->has_mode = true;
		return 0;
	case OPT_VERSIONS:
		ctx->policy.versions = result.uint_32;
		ctx->has_versions = true;
		ctx->has_bounds = true;
		return 0;
	case OPT_AGE:
		if (result.uint_32 > COOPFS_AGE_MAX_MS / 1000)
			return invalfc(fc, "age= is at most %d seconds", COOPFS_AGE_MAX_MS / 1000);
		ctx->policy.age_ms = result.uint_32 * 1000;
		ctx->has_bounds = true;
		return 0;
	case OPT_CHANGED:
		ctx->has_bounds = true;
		return parse_changed(fc, param->string, ctx);
	case OPT_PIN:
		ctx->has_bounds = true;
		return parse_pin(fc, param->string, &ctx->policy);
	case OPT_VOLUME:
		if (!is_volume_name(param->string))
			return invalfc(fc, "volume= takes 1 to %d letters, digits and any of %s",
				       COOPFS_NAME_MAX, VOLUME_PUNCTUATION);
		swap(ctx->volume, param->string);
		return 0;
	case OPT_LOWER:
		swap(ctx->lower_name, param->string);
		return 0;
	case OPT_STATFS:
		ctx->statfs_type = result.uint_32;
		return 0;
	case OPT_DIRECT:
		ctx->direct = result.uint_32;
		return 0;
	default:
		return opt;
	}
}

static int check_policy(struct fs_context *fc, struct super_block *lower)
{
	struct mount_context *ctx = fc->fs_private;
	const char *refusal = ctx->policy.mode == COOPFS_STRONG ? coop_strong_refusal(lower) : NULL;

	if (refusal)
		return invalfc(fc, "%s", refusal);
	/* A remount repeats the old options, so ignore leftover bounds if it names a read mode. */
	if (ctx->has_bounds && ctx->policy.mode != COOPFS_QUASI &&
	    !(ctx->has_mode && fc->purpose == FS_CONTEXT_FOR_RECONFIGURE))
		return invalfc(fc, "versions=, age=, changed= and pin= need read=quasi");
	return 0;
}

static int fill_super(struct super_block *sb, struct fs_context *fc)
{
	struct mount_context *ctx = fc->fs_private;
	struct vfsmount *mnt = clone_private_mount(&ctx->lower);
	int err;

	if (IS_ERR(mnt))
		return PTR_ERR(mnt);
	err = coop_fill_super(sb, mnt, fc->net_ns, ctx->volume,
			      ctx->has_mode ? &ctx->policy : NULL);
	if (err)
		return err;
	coop_super(sb)->statfs_type = ctx->statfs_type ?: COOPFS_SUPER_MAGIC;
	coop_super(sb)->direct_from_server = ctx->direct == DIRECT_SERVER;
	if (!ctx->lower_name || !fc->source)
		return 0;
	coop_super(sb)->source = kstrdup(fc->source, GFP_KERNEL);
	return coop_super(sb)->source ? 0 : -ENOMEM;
}

static int get_tree(struct fs_context *fc)
{
	struct mount_context *ctx = fc->fs_private;
	/* With lower=, the source is only what the mount table shows. */
	const char *name = ctx->lower_name ?: fc->source;
	struct super_block *lower;
	int err;

	if (!name)
		return invalfc(fc, "give the directory on NFS as the source");
	err = kern_path(name, LOOKUP_FOLLOW | LOOKUP_DIRECTORY, &ctx->lower);
	if (err) {
		errorfc(fc, "cannot reach %s: error %d", name, err);
		return err;
	}
	lower = ctx->lower.dentry->d_sb;
	/* Test the type's name, because a filesystem stacked on NFS may copy NFS's magic number. */
	if (strcmp(lower->s_type->name, "nfs") && strcmp(lower->s_type->name, "nfs4"))
		err = invalfc(fc, "%s is on %s, not on NFS; mount NFS there first", name,
			      lower->s_type->name);
	else if (coop_lower_protocol(lower) < 3)
		err = invalfc(fc, "%s is on NFS 2; use version 3 or 4", name);
	else
		err = check_policy(fc, lower) ?: get_tree_nodev(fc, fill_super);
	path_put(&ctx->lower);
	return err;
}

static int reconfigure(struct fs_context *fc)
{
	struct mount_context *ctx = fc->fs_private;
	struct super_block *sb = fc->root->d_sb, *lower = coop_lower_mnt(sb)->mnt_sb;
	int err;

	if (ctx->volume && strcmp(ctx->volume, coop_volume(sb)->name))
		return invalfc(fc, "volume= cannot change on a remount");
	if ((fc->sb_flags_mask & ~fc->sb_flags & SB_RDONLY) && !coop_lower_writable(sb)) {
		errorfc(fc, "the NFS mount is read-only, so a remount needs the option ro");
		return -EROFS;
	}
	err = check_policy(fc, lower) ?: sync_filesystem(sb);
	if (err)
		return err;
	/* If NFS is mounted with sync or noac, a remount that omits sync must not undo that. */
	fc->sb_flags |= lower->s_flags & SB_SYNCHRONOUS;
	fc->sb_flags_mask |= lower->s_flags & SB_SYNCHRONOUS;
	if (ctx->has_mode)
		coop_volume_set_policy(coop_volume(sb), &ctx->policy);
	if (ctx->statfs_type)
		WRITE_ONCE(coop_super(sb)->statfs_type, ctx->statfs_type);
	if (ctx->direct)
		WRITE_ONCE(coop_super(sb)->direct_from_server, ctx->direct == DIRECT_SERVER);
	coop_submounts_update(sb);
	return 0;
}

static void free_context(struct fs_context *fc)
{
	struct mount_context *ctx = fc->fs_private;

	kfree(ctx->volume);
	kfree(ctx->lower_name);
	kfree(ctx);
}

static const struct fs_context_operations context_ops = {
	.parse_param = parse_param,
	.get_tree = get_tree,
	.reconfigure = reconfigure,
	.free = free_context,
};

static int init_context(struct fs_context *fc)
{
	struct mount_context *ctx;

	if (fc->purpose == FS_CONTEXT_FOR_SUBMOUNT) {
		fc->ops = &coop_submount_ops;
		return 0;
	}
	ctx = kzalloc(sizeof(*ctx), GFP_KERNEL);
	if (!ctx)
		return -ENOMEM;
	ctx->policy = COOP_DEFAULT_POLICY;
	fc->fs_private = ctx;
	fc->ops = &context_ops;
	return 0;
}

static struct file_system_type coop_fs_type = {
	.owner = THIS_MODULE,
	.name = "coopfs",
	.init_fs_context = init_context,
	.parameters = parameters,
	.kill_sb = coop_kill_super,
	/* The second flag makes SELinux accept the labels that a submount has cloned. */
	.fs_flags = FS_RENAME_DOES_D_MOVE | FS_BINARY_MOUNTDATA,
};
MODULE_ALIAS_FS("coopfs");

int __init coop_fs_init(void)
{
	int err = coop_super_init();

	if (err)
		return err;
	err = register_filesystem(&coop_fs_type);
	if (err)
		coop_super_exit();
	return err;
}

void coop_fs_exit(void)
{
	unregister_filesystem(&coop_fs_type);
	coop_automount_exit();
	coop_super_exit();
}
