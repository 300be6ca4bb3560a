import { type Script, script } from "../redis/script.ts"
import { AGE_LUA } from "./age.ts"
import { PASSED_LUA } from "./witnesses.ts"

/** Lua that takes the claim's id, the holder and the lease in milliseconds. */
const RENEW_LUA = `
if redis.call("HGET", holders, ARGV[2]) ~= ARGV[1] then return 0 end
redis.call("ZADD", leases, now + ARGV[3], ARGV[1])
`

export const renewScript: Script<0 | 1> = script(`${AGE_LUA}
open_for_writing()
${RENEW_LUA}
-- While all lanes are stuck, nothing else looks at the list.
mark_list()
return 1
`)

/** Its fourth argument is what the transaction has reached. A key of another type stops it with no harm done. */
export const confirmScript: Script<0 | 1> = script(`${PASSED_LUA}
expect_format()
begin_writing()
${RENEW_LUA}
note_passed(ARGV[1], ARGV[4])
return 1
`)

/** Argument: the holder. */
export const handBackScript: Script<null> = script(`
open_for_writing()
local id = redis.call("HGET", holders, ARGV[1])
if not id then return end
local info = cjson.decode(redis.call("HGET", claims, id))
info.holder = nil
redis.call("HSET", claims, id, cjson.encode(info))
redis.call("HDEL", holders, ARGV[1])
redis.call("ZADD", leases, 0, id)
`)

type LeasesReply = readonly [origin: Buffer, claims: ReadonlyArray<Buffer>, liveHolders: ReadonlyArray<Buffer>]

/** Ledger rows are pruned on this script's word, so it too must be refused by a replica. */
export const leasesScript: Script<LeasesReply> = script(`
open_for_writing()
local live = {}
for _, id in ipairs(redis.call("ZRANGEBYSCORE", leases, "(" .. now, "+inf")) do
  live[#live + 1] = cjson.decode(redis.call("HGET", claims, id)).holder
end
return { redis.call("HGET", meta, "origin") or "", redis.call("HKEYS", claims), live }
`)
