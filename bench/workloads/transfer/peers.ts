import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import type { Batch, Job } from "../../peers/work.ts"
import { postAll, postEach } from "../update/post.ts"
import { entriesOf, Transfer } from "./schema.ts"

const decodeJob = Schema.decodeUnknownSync(Transfer)
const decodeRecord = Schema.decodeSync(Payload.json(Transfer))

export const job: Job = (pool, data) => postEach(pool, entriesOf(decodeJob(data)))

export const batch: Batch = (client, records) =>
  postAll(
    client,
    records.flatMap((record) => entriesOf(decodeRecord(record)))
  )
