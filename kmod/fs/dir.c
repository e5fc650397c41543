// SPDX-License-Identifier: GPL-2.0
/*
 * The operations on an open directory. It is read through an open NFS directory or, under quasi,
 * from a listing that the nodes share in chunks. Either way, file positions are NFS cookies.
 */
#include <linux/compat.h>
#include <linux/file.h>

#include "fs/fs.h"

/*
 * File handles and attributes make a listing twice as slow, and help only if the names are then
 * looked up. The first chunks always have them. The rest of a large directory has them only if the
 * node has recently made at least this many lookups in it.
 */
#define FIRST_CHUNKS	8
#define LOOKUPS_MIN	64

/**
 * struct listing - an open directory; the file's f_pos_lock guards all fields
 * @lower: the open NFS directory, or NULL. Once it is set, the fields below are not used.
 * @policy: the policy at the time of the open
 * @chunk: the part of the shared listing that is being read, or NULL
 * @entry: the next entry in @chunk
 * @cursor: where the listing continues after @chunk
 * @nr_chunks: how many chunks have been read since the open or the last seek
 */
struct listing {
	struct file *lower;
	struct coop_policy policy;
	struct coop_answer *chunk;
	const struct coop_entry *entry;
	struct coop_cursor cursor;
	unsigned long nr_chunks;
};

static int open_lower(struct file *file, struct listing *listing, loff_t pos)
{
	struct file *lower __free(fput) = coop_open_lower(file, coop_lower_flags(file->f_flags));

	if (IS_ERR(lower))
		return PTR_ERR(lower);
	if (pos)
		pos = vfs_llseek(lower, pos, SEEK_SET);
	if (pos < 0)
		return pos;
	listing->lower = no_free_ptr(lower);
	return 0;
}

static int dir_open(struct inode *inode, struct file *file)
{
	struct listing *listing __free(kfree) = kzalloc(sizeof(*listing), GFP_KERNEL_ACCOUNT);
	int err = listing ? coop_open_policy(file, &listing->policy) : -ENOMEM;

	/* Leave a 32-bit program to NFS, which copes with cookies that do not fit its offsets. */
	if (!err &&
	    (!coop_names_shared(coop_volume(inode->i_sb), &listing->policy) || in_compat_syscall()))
		err = open_lower(file, listing, 0);
	if (err)
		return err;
	listing->cursor.lower = coop_lower_dentry(file_dentry(file));
	file->private_data = no_free_ptr(listing);
	return 0;
}

static void drop_chunk(struct listing *listing)
{
	coop_answer_put(listing->chunk);
	listing->chunk = NULL;
}

static int dir_release(struct inode *inode, struct file *file)
{
	struct listing *listing = file->private_data;

	if (listing->lower)
		fput(listing->lower);
	drop_chunk(listing);
	kfree(listing);
	return 0;
}

static int next_chunk(struct file *file, struct listing *listing, loff_t pos)
{
	const struct cred *cred = override_creds(file->f_cred);
	struct coop_object *dir = coop_file_object(file);
	struct coop_answer *chunk;
	struct coop_stamp stamp;

	drop_chunk(listing);
	listing->cursor.cookie = pos;
	/*
	 * A chunk is identified by its first cookie, so nodes share the chunks without attributes
	 * only if they all change to them after the same chunk.
	 */
	if (listing->nr_chunks == FIRST_CHUNKS)
		listing->cursor.names_only = READ_ONCE(dir->meta.lookups) < LOOKUPS_MIN;
	chunk = coop_list(dir, &listing->policy, &listing->cursor, &stamp, false);
	revert_creds(cred);
	if (IS_ERR(chunk))
		return PTR_ERR(chunk);
	listing->chunk = chunk;
	listing->entry = coop_chunk_first(chunk);
	listing->nr_chunks++;
	return 0;
}

/* NFS removes a .nfs name without a commit, so a shared listing may still show it. Check. */
static bool is_gone(struct file *file, const struct qstr *name)
{
	struct dentry *lower;
	bool gone;

	if (!coop_name_is_silly(name))
		return false;
	lower = coop_lookup_lower(file_dentry(file), name, LOOKUP_REVAL);
	if (IS_ERR(lower))
		return false;
	gone = d_really_is_negative(lower);
	dput(lower);
	return gone;
}

/* Returns the number of names that were emitted, or -ENOSPC if the caller's buffer is full. */
static int emit_chunk(struct file *file, struct listing *listing, struct dir_context *ctx)
{
	int nr = 0;

	while (listing->chunk && listing->entry < coop_chunk_end(listing->chunk)) {
		const struct coop_entry *entry = listing->entry;
		struct qstr name = QSTR_INIT(entry->bytes, le16_to_cpu(entry->name_len));

		if (!is_gone(file, &name)) {
			if (!dir_emit(ctx, name.name, name.len, le64_to_cpu(entry->attr.fileid),
				      fs_umode_to_dtype(le32_to_cpu(entry->attr.mode))))
				return -ENOSPC;
			nr++;
		}
		ctx->pos = le64_to_cpu(entry->cookie);
		listing->entry = coop_entry_next(entry);
	}
	return nr;
}

static int emit_shared(struct file *file, struct listing *listing, struct dir_context *ctx)
{
	for (;;) {
		int err, emitted = emit_chunk(file, listing, ctx);

		if (emitted < 0)
			return 0;
		if (listing->chunk && coop_chunk_is(listing->chunk, COOP_CHUNK_LAST))
			return 0;
		/* Return first, so that the program's lookups of these names are counted. */
		if (emitted && listing->nr_chunks == FIRST_CHUNKS)
			return 0;
		err = next_chunk(file, listing, ctx->pos);
		if (err)
			return err;
	}
}

/* iterate_dir() starts at the lower file's position, and leaves the new position in @ctx. */
static int iterate_lower(struct file *lower, struct dir_context *ctx)
{
	CLASS(coop_as_opener, old)(lower);

	return coop_errno(iterate_dir(lower, ctx));
}

static int dir_iterate(struct file *file, struct dir_context *ctx)
{
	struct listing *listing = file->private_data;
	int err = listing->lower ? 0 : emit_shared(file, listing, ctx);

	if (err == -EAGAIN)
		err = open_lower(file, listing, ctx->pos);
	if (!err && listing->lower)
		err = iterate_lower(listing->lower, ctx);
	if (err == -ESTALE)
		coop_name_is_stale(file_dentry(file));
	return err;
}

static loff_t dir_llseek(struct file *file, loff_t offset, int whence)
{
	struct listing *listing = file->private_data;
	loff_t pos;

	if (listing->lower)
		pos = vfs_llseek(listing->lower, offset, whence);
	else if (whence == SEEK_CUR && !offset)
		return file->f_pos;
	else if (whence == SEEK_SET || whence == SEEK_CUR)
		pos = (u64)offset + (whence == SEEK_CUR ? file->f_pos : 0);
	else
		return -EINVAL;
	if (pos < 0)
		return listing->lower ? pos : -EINVAL;
	drop_chunk(listing);
	listing->nr_chunks = 0;
	listing->cursor.names_only = false;
	file->f_pos = pos;
	return pos;
}

const struct file_operations coop_dir_ops = {
	.open = dir_open,
	.release = dir_release,
	.read = generic_read_dir,
	.iterate_shared = dir_iterate,
	.llseek = dir_llseek,
	/* NFS changes directories synchronously. */
	.fsync = noop_fsync,
	.setlease = COOP_NO_LEASES,
};
