import { createHmac } from "node:crypto"
import { expect, onTestFinished, test, vi } from "vitest"
import { testIntake } from "../../intake/stage.ts"
import { range } from "../../support/pipeline.ts"
import { followRecipe, shuffled } from "./recipe.ts"

const SECRET = "whsec_recipe"

const event = (id: string, type: string, second: number, subscription: string, status?: string) => ({
  id,
  type: `customer.subscription.${type}`,
  created: 1_767_225_600 + second,
  data: { object: { id: subscription, status } }
})

/** Each life ends in the status that it is named for. The ids never rise with time, except in the tie. */
const lives = {
  past_due: [
    ["c", "created", 0, "incomplete"],
    ["b", "updated", 1, "active"],
    ["a", "updated", 2, "past_due"]
  ],
  active: [
    ["b", "created", 0, "incomplete"],
    ["a", "updated", 0, "active"]
  ],
  canceled: [
    ["b", "updated", 5, "active"],
    ["a", "deleted", 5, "canceled"]
  ],
  paused: [
    ["a", "updated", 5, "active"],
    ["b", "updated", 5, "paused"]
  ]
}

test("signed events that come twice and shuffled are kept once, and leave each subscription's latest status", async () => {
  vi.stubEnv("STRIPE_WEBHOOK_SECRET", SECRET)
  onTestFinished(() => void vi.unstubAllEnvs())
  const r = await followRecipe("webhooks")
  expect(r.queues.stripe.intake).toBe(true)
  const intake = await testIntake(r.redis.config, {}, { stripe: { verify: r.handlers.stripe.verify } })
  const post = async (record, { secret = SECRET, ageSeconds = 0 } = {}) => {
    const [body, time] = [JSON.stringify(record, null, 2), Math.floor(Date.now() / 1000) - ageSeconds]
    const signature = createHmac("sha256", secret).update(`${time}.${body}`).digest("hex")
    const headers = { "Content-Type": "application/json", "Stripe-Signature": `t=${time},v1=${signature}` }
    return (await intake.post(body, headers, "/queues/stripe")).status
  }

  const forged = event("evt_forged", "created", 0, "sub_forged", "active")
  expect([await post(forged, { secret: "whsec_other" }), await post(forged, { ageSeconds: 600 })]).toEqual([401, 401])
  expect(await r.redis.client.llen("stripe")).toBe(0)

  const subscriptions = Object.keys(lives).flatMap((status) => range(6).map((n) => ({ id: `${status}${n}`, status })))
  const events = subscriptions.flatMap(({ id, status: last }) =>
    lives[last].map(([letter, type, second, status]) => event(`evt_${id}_${letter}`, type, second, id, status))
  )
  const others = [{ id: "evt_other", type: "invoice.paid" }, event("evt_bad", "updated", 9, "active0")]
  for (const record of shuffled([...events, ...events, ...others])) expect(await post(record)).toBe(202)
  r.work("stripe")
  await r.settled()

  expect(await r.db.query("SELECT id, status FROM subscriptions ORDER BY id")).toEqual(
    subscriptions.toSorted((a, b) => a.id.localeCompare(b.id))
  )
  const stored = await r.db.query("SELECT id FROM subscription_events")
  expect(stored.map(({ id }) => id).sort()).toEqual(events.map(({ id }) => id).sort())
  expect(await r.reasons("stripe")).toEqual([expect.stringContaining("status: is missing")])
})
