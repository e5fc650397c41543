// SPDX-License-Identifier: GPL-2.0
/*
 * Getting rid of a damaged copy. A reader cannot tell whether the bytes were damaged on the network
 * or in the sender's memory, so it has the sender drop the block in either case.
 */
#include "inode/blocks.h"
#include "inode/folio.h"
#include "inode/outdate.h"
#include "read/fetch.h"

void coop_discard_if_damaged(const struct coop_call *call, const struct coop_file_id *file,
			     u64 block)
{
	struct coop_discard discard = { *file, cpu_to_le64(block) };

	if (call->fault == COOP_FAULT_CORRUPT)
		coop_notify(call->peer, COOP_DISCARD, &discard, sizeof(discard));
}

static void discard_from(struct rhltable *table, const struct coop_file_id *file, u64 block)
{
	struct coop_object *objects[COOP_MOUNTS_MAX];
	unsigned int i, nr = coop_objects_find(table, file, objects);

	for (i = 0; i < nr; i++) {
		/*
		 * Unlike an eviction, this also drops pages that a program has locked in memory.
		 * The version stays the same, so fetches that are in flight can go on.
		 */
		down_write(&objects[i]->change_sem);
		coop_folios_drop(objects[i]->inode.i_mapping, block * COOP_BLOCK_PAGES,
				 (block + 1) * COOP_BLOCK_PAGES - 1);
		up_write(&objects[i]->change_sem);
		coop_snapshot_outdate(objects[i]);
		coop_blocks_recharge(objects[i]);
	}
	coop_objects_put(objects, nr);
}

void coop_serve_discard(struct coop_request *request, struct coop_view *view)
{
	const struct coop_discard *discard = coop_request_body(request);
	struct coop_node *node = request->owner;
	u64 block = le64_to_cpu(discard->block);

	if (block > OFFSET_MAX >> COOP_BLOCK_SHIFT)
		return coop_reply(request, COOP_MALFORMED);
	discard_from(&node->objects, &discard->file, block);
	discard_from(&node->cache_only, &discard->file, block);
	coop_count(node, COOP_COPIES_DISCARDED, 1);
	coop_reply_empty(request, COOP_OK);
}
