// SPDX-License-Identifier: GPL-2.0
/*
 * Permission checks under read=quasi. The server decides who may read, search or execute, and mode
 * bits never grant access. Decisions are cached for each credential. Nodes share them only if they
 * are configured with "identities = shared", which says that the server treats users alike.
 */
#include <crypto/sha2.h>
#include <linux/cred.h>

#include "nfs/mount.h"
#include "quasi/metadata.h"
#include "quasi/stamp.h"

/**
 * struct coop_cached_access - the last access decision used for a file; replaced, never changed
 * @rcu: path walks read this struct under RCU
 * @cred: the user that the decision is about
 * @access: the ACCESS bits that the server granted
 * @all: the server refused the other bits. If false, it was not asked about them.
 * @stamp: the decision's age
 */
struct coop_cached_access {
	struct rcu_head rcu;
	const struct cred *cred;
	u32 access;
	bool all;
	struct coop_stamp stamp;
};

/* Under Kerberos, access depends on a ticket, which can expire or differ between processes. */
static bool ids_name_the_user(const struct coop_object *obj)
{
	return coop_lower_sends_ids(obj->lower->i_sb);
}

static void hash_id(struct sha256_ctx *sha, u32 id)
{
	__le32 bytes = cpu_to_le32(id);

	sha256_update(sha, (const u8 *)&bytes, sizeof(bytes));
}

/* Identify the caller by a hash of the ids that NFS sends to the server. */
static void name_user(const struct coop_object *obj, struct coop_user *user)
{
	struct user_namespace *ns = coop_lower_user_ns(obj->lower->i_sb);
	const struct cred *cred = current_cred();
	u8 hash[SHA256_DIGEST_SIZE];
	struct sha256_ctx sha;
	int i;

	sha256_init(&sha);
	hash_id(&sha, from_kuid_munged(ns, cred->fsuid));
	hash_id(&sha, from_kgid_munged(ns, cred->fsgid));
	for (i = 0; i < cred->group_info->ngroups; i++)
		hash_id(&sha, from_kgid_munged(ns, cred->group_info->gid[i]));
	sha256_final(&sha, hash);
	memcpy(user, hash, sizeof(*user));
}

bool coop_shared_user(struct coop_object *obj, struct coop_user *user)
{
	struct coop_view *view __free(coop_view) = coop_view_get(coop_object_node(obj));
	bool shared = coop_conditions_met(view, COOP_IF_IDENTITIES) && ids_name_the_user(obj);

	if (shared)
		name_user(obj, user);
	return shared;
}

static void replace_cached(struct coop_object *obj, struct coop_cached_access *cached)
{
	cached = unrcu_pointer(xchg(&obj->meta.access, RCU_INITIALIZER(cached)));
	if (cached) {
		put_cred(cached->cred);
		kfree_rcu(cached, rcu);
	}
}

void coop_access_remember(struct coop_object *obj, u32 access, bool all,
			  const struct coop_stamp *stamp)
{
	struct coop_cached_access *cached = kmalloc(sizeof(*cached),
						    GFP_KERNEL_ACCOUNT | __GFP_NOWARN);

	if (!cached)
		return;
	*cached = (struct coop_cached_access){
		.cred = get_current_cred(), .access = access, .all = all, .stamp = *stamp,
	};
	replace_cached(obj, cached);
}

void coop_access_forget(struct coop_object *obj)
{
	replace_cached(obj, NULL);
}

/* Returns 0, -EACCES, or -ENOENT if the cached decision does not apply. */
static int check_cached(struct coop_object *obj, const struct coop_policy *policy, u32 needed)
{
	struct coop_cached_access *cached;

	guard(rcu)();
	cached = rcu_dereference(obj->meta.access);
	if (!cached || cred_fscmp(cached->cred, current_cred()) ||
	    !coop_stamp_holds(obj, policy, &cached->stamp))
		return -ENOENT;
	return !(needed & ~cached->access) ? 0 : cached->all ? -EACCES : -ENOENT;
}

static int find_out(struct coop_object *obj, const struct coop_policy *policy, u32 needed)
{
	struct coop_user user;
	struct coop_query q = {
		obj, policy, COOP_ACCESS, &user, sizeof(user), COOP_IF_IDENTITIES
	};
	int err = coop_subscribe_metadata(obj, policy) ?: check_cached(obj, policy, needed);
	struct coop_answer *answer __free(coop_answer) = NULL;
	u32 access;

	if (err != -ENOENT)
		return err;
	name_user(obj, &user);
	answer = coop_query_run(&q, NULL);
	if (IS_ERR(answer))
		return PTR_ERR(answer);
	access = le32_to_cpup((const __le32 *)answer->bytes);
	coop_access_remember(obj, access, true, &q.stamp);
	return needed & ~access ? -EACCES : 0;
}

/*
 * NFS caches a user's rights for as long as it trusts the file's attributes, and under read=quasi
 * it seldom sees new ones. So get attributes that are within bounds before NFS decides. If they
 * differ from NFS's, coop_lower_reconcile() invalidates its cached rights.
 */
static int leave_to_nfs(struct coop_object *obj, const struct coop_policy *policy, int mask)
{
	struct coop_attr attr;

	if (mask & MAY_NOT_BLOCK)
		return coop_stamp_holds(obj, policy, &obj->meta.stamp) ? -EAGAIN : -ECHILD;
	return coop_attr_get(obj, policy, &attr) ?: -EAGAIN;
}

int coop_may(struct coop_object *obj, const struct coop_policy *policy, int mask)
{
	bool is_dir = S_ISDIR(obj->inode.i_mode), runs = (mask & MAY_EXEC) && !is_dir;
	u32 needed = mask & MAY_READ ? COOP_ACCESS_READ : 0;
	struct coop_attr attr;
	int err;

	if (!ids_name_the_user(obj))
		return leave_to_nfs(obj, policy, mask);
	if (mask & MAY_EXEC)
		needed |= is_dir ? COOP_ACCESS_LOOKUP : COOP_ACCESS_EXECUTE;
	err = check_cached(obj, policy, needed);
	if ((mask & MAY_NOT_BLOCK) && (runs || err == -ENOENT))
		return -ECHILD;
	if (err == -ENOENT) {
		err = find_out(obj, policy, needed);
		/* The VFS itself judges links and removals by a directory's mode and owner. */
		if (!err && is_dir && coop_attr_get(obj, policy, &attr) == -EINTR)
			err = -EINTR;
	}
	/* Servers let root execute anything, so also require an x bit, as NFS does. */
	if (!err && runs)
		err = coop_attr_get(obj, policy, &attr) ?:
		      le32_to_cpu(attr.mode) & 0111 ? 0 : -EACCES;
	return err;
}
