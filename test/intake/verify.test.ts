import { createHmac } from "node:crypto"
import * as Config from "effect/Config"
import * as FastCheck from "effect/FastCheck"
import * as Redacted from "effect/Redacted"
import { afterEach, beforeEach, expect, test, vi } from "vitest"
import { explainerOf, type Request } from "../../src/handler/verify/verifier.ts"
import { Handler, Verify } from "../../src/index.ts"

// GitHub's and Standard Webhooks' values are the examples that they publish.
const NOW = 1614265330
const stripeSignature = (secret: string, time = NOW) => createHmac("sha256", secret).update(`${time}.{}`).digest("hex")

const request = (body: string, headers: Request["headers"]): Request => ({
  queue: "q",
  body: Buffer.from(body),
  headers
})
const fromStripe = (header: string) => request("{}", { "stripe-signature": header })

const GENUINE = {
  stripe: ["whsec_new", fromStripe(`t=${NOW},v1=${stripeSignature("whsec_new")}`)],
  github: [
    "It's a Secret to Everybody",
    request("Hello, World!", {
      "x-hub-signature-256": "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17"
    })
  ],
  "standard-webhooks": [
    "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw",
    request('{"test": 2432232314}', {
      "webhook-id": "msg_p5jXN8AQM9LWM0D4loKWxJek",
      "webhook-timestamp": String(NOW),
      "webhook-signature": "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE="
    })
  ]
} as const

beforeEach(() => void vi.setSystemTime(NOW * 1000))
afterEach(() => void vi.useRealTimers().unstubAllEnvs())

test.each(["stripe", "github", "standard-webhooks"] as const)("%s: only the genuine request passes", (scheme) => {
  const [secret, genuine] = GENUINE[scheme]
  const verify = Verify.hmac({ scheme, secret })
  expect(verify(genuine)).toBe(true)
  expect(Verify.hmac({ scheme, secret: "b3RoZXI=" })(genuine)).toBe(false)
  expect(Verify.hmac({ scheme, secret: ["b3RoZXI=", Redacted.make(secret)] })(genuine)).toBe(true)
  expect(verify({ ...genuine, body: Buffer.from(`${genuine.body}\n`) })).toBe(false)
  const noise = FastCheck.sample(FastCheck.string(), { seed: 1, numRuns: 50 })
  for (const [name, value] of Object.entries(genuine.headers)) {
    const altered = [...value].flatMap((_, i) => [value.slice(0, i), `${value.slice(0, i)}é${value.slice(i + 1)}`])
    for (const wrong of [undefined, ...altered, ...noise]) {
      expect(verify({ ...genuine, headers: { ...genuine.headers, [name]: wrong } }), `${name}: ${wrong}`).toBe(false)
    }
  }
})

test.each(["stripe", "standard-webhooks"] as const)("%s: a signature's age is bounded both ways", (scheme) => {
  const [secret, genuine] = GENUINE[scheme]
  const passesAfter = (seconds: number, toleranceSeconds?: number) => {
    vi.setSystemTime((NOW + seconds) * 1000)
    return Verify.hmac({ scheme, secret, toleranceSeconds })(genuine)
  }
  expect([-301, -300, 300, 301].map((seconds) => passesAfter(seconds))).toEqual([false, true, true, false])
  expect(explainerOf(Verify.hmac({ scheme, secret })).whyRefused(genuine)).toContain("more than 300 s")
  expect(passesAfter(600, 600)).toBe(true)
})

test("one of several signatures is enough, if it is of the known version and its own time", () => {
  const stripe = Verify.hmac({ scheme: "stripe", secret: "whsec_new" })
  const [right, old] = [stripeSignature("whsec_new"), stripeSignature("whsec_old")]
  expect(stripe(fromStripe(`t=${NOW},v1=${old},v1=${right},v0=${old}`))).toBe(true)
  expect(stripe(fromStripe(`t=${NOW},v0=${right}`))).toBe(false)
  expect(stripe(fromStripe(`t=1,t=${NOW},v1=${stripeSignature("whsec_new", 1)}`))).toBe(false)

  const [secret, { headers, ...rest }] = GENUINE["standard-webhooks"]
  const standard = Verify.hmac({ scheme: "standard-webhooks", secret })
  const several = { ...headers, "webhook-signature": `v1a,b2xk v1,b2xk ${headers["webhook-signature"]}` }
  const asSvix = Object.entries(several).map(([name, value]) => [name.replace("webhook", "svix"), value])
  for (const headers of [several, Object.fromEntries(asSvix)]) expect(standard({ ...rest, headers })).toBe(true)
})

test("a Config is read on first use, and may hold a list", () => {
  const verify = Verify.hmac({ scheme: "stripe", secret: Config.array(Config.redacted(), "TEST_SECRETS") })
  expect(() => explainerOf(verify).checkSecrets()).toThrow("the variable TEST_SECRETS is not set")
  vi.stubEnv("TEST_SECRETS", "whsec_old,whsec_new")
  expect(verify(GENUINE.stripe[1])).toBe(true)
})

test("a missing or empty secret lets the handler load, and verifies nothing", () => {
  vi.stubEnv("TEST_SECRET", "")
  for (const secret of [
    undefined,
    "",
    " ",
    [],
    ["good", undefined],
    Redacted.make(""),
    Config.redacted("TEST_SECRET")
  ]) {
    const verify = Verify.hmac({ scheme: "stripe", secret })
    expect(() => verify(fromStripe(`t=${NOW},v1=${stripeSignature("")}`))).toThrow("missing or empty")
  }
  for (const secret of ["whsec_", "whsec_=", "whsec_A", "not base64!"]) {
    expect(explainerOf(Verify.hmac({ scheme: "standard-webhooks", secret })).checkSecrets).toThrow("base64")
  }
})

test("options that would be ignored are refused", () => {
  const hmac = (options: object) => () => Verify.hmac({ scheme: "stripe", secret: "s", ...options })
  expect(hmac({ tolerance: 5 })).toThrow("no option `tolerance`")
  expect(hmac({ scheme: "toString" })).toThrow('one of "stripe"')
  expect(hmac({ toleranceSeconds: Number.NaN })).toThrow("whole number")
  expect(hmac({ scheme: "github", toleranceSeconds: 5 })).toThrow("GitHub signs no time")
  // @ts-expect-error
  expect(() => Handler.make({ process: () => undefined, verify: "secret" })).toThrow("`verify` in Handler.make")
})
