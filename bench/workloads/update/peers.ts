import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import type { Batch, Job } from "../../peers/work.ts"
import { postAll, postEach } from "./post.ts"
import { Entry } from "./schema.ts"

const decodeJob = Schema.decodeUnknownSync(Entry)
const decodeRecord = Schema.decodeSync(Payload.json(Entry))

export const job: Job = (pool, data) => postEach(pool, [decodeJob(data)])

export const batch: Batch = (client, records) =>
  postAll(
    client,
    records.map((record) => decodeRecord(record))
  )
