// SPDX-License-Identifier: GPL-2.0
/* Attaching a new mount's volume to its node, and detaching it at unmount. */
#include <linux/mount.h>

#include "cluster/mount_points.h"
#include "naming/naming.h"
#include "nfs/mount.h"
#include "pool/pool.h"
#include "quasi/answers.h"
#include "read/queue.h"
#include "setup/setup.h"

static struct coop_memory *create_memory(struct coop_node *node)
{
	struct coop_memory *memory = coop_memory_create(node);

	if (memory) {
		coop_eviction_init(memory);
		coop_announcer_init(memory);
		coop_streams_init(&memory->streams);
	}
	return memory;
}

int coop_volume_attach(struct coop_volume *volume, struct net *net, const char *name)
{
	struct coop_node *node = coop_node(get_net(net));
	static atomic64_t serials;

	volume->node = node;
	volume->serial = atomic64_inc_return(&serials);
	volume->family = volume->serial;
	spin_lock_init(&volume->reuse_lock);
	coop_scheduler_init(&volume->scheduler);
	seqlock_init(&volume->cached_policy_lock);
	volume->mount_points = coop_mount_points_create();
	volume->attached = true;
	volume->named = name;
	spin_lock_init(&volume->name_lock);
	if (name)
		coop_volume_set_name(volume, name);
	else
		coop_naming_init(volume);
	volume->protected = coop_lower_protected(volume->lower->mnt_sb);

	guard(mutex)(&node->mutex);
	list_add_tail(&volume->link, &node->volumes);
	if (!node->memory)
		node->memory = create_memory(node);
	if (!node->answers)
		node->answers = coop_answers_create();
	return node->memory && node->answers && volume->mount_points ? 0 : -ENOMEM;
}

void coop_volume_detach(struct coop_volume *volume)
{
	struct coop_node *node = volume->node;

	if (!node)
		return;
	coop_naming_stop(volume);
	WRITE_ONCE(volume->attached, false);
	/* Wait for path walks under RCU that saw the volume attached. */
	synchronize_rcu_expedited();
	coop_mount_points_put(volume->mount_points);
	kfree(volume->path);
	coop_scheduler_destroy(&volume->scheduler);
	mutex_lock(&node->mutex);
	list_del(&volume->link);
	mutex_unlock(&node->mutex);
	put_net(node->net);
}
