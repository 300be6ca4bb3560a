import type { Request } from "./verifier.ts"

/** What a request's headers say of its signing. */
interface Signed {
  /** One that matches is enough: a sender signs with each secret while it rotates them. */
  readonly signatures: ReadonlyArray<string>
  /** What is signed before the body. */
  readonly prefix: string
  /** In Unix seconds. */
  readonly time?: number
}

/** One sender's way to sign with HMAC-SHA256. */
export interface Scheme {
  /** The headers that it needs, for a refusal. */
  readonly expected: string
  readonly encoding: "hex" | "base64"
  /** Undefined if a header is missing or malformed. */
  readonly read: (headers: Request["headers"]) => Signed | undefined
  /** Throws for a secret that is no key of this scheme. */
  readonly toKey: (secret: string) => Buffer
}

const after = (label: string, items: ReadonlyArray<string>): ReadonlyArray<string> =>
  items.filter((item) => item.startsWith(label)).map((item) => item.slice(label.length))

const isSeconds = (text: string): boolean => /^\d{1,15}$/.test(text)

const stripe: Scheme = {
  expected: "Stripe-Signature: t=SECONDS,v1=HEX",
  encoding: "hex",
  read: (headers) => {
    const items = (headers["stripe-signature"] ?? "").split(",").map((item) => item.trim())
    const [time = ""] = after("t=", items)
    return isSeconds(time) ? { signatures: after("v1=", items), prefix: `${time}.`, time: Number(time) } : undefined
  },
  // Stripe's secrets begin with whsec_ too, but all of the text is the key.
  toKey: (secret) => Buffer.from(secret)
}

const github: Scheme = {
  expected: "X-Hub-Signature-256: sha256=HEX",
  encoding: "hex",
  read: (headers) => ({ signatures: after("sha256=", [headers["x-hub-signature-256"] ?? ""]), prefix: "" }),
  toKey: (secret) => Buffer.from(secret)
}

const standardWebhooks: Scheme = {
  expected: "Webhook-Id, Webhook-Timestamp: SECONDS, and Webhook-Signature: v1,BASE64",
  encoding: "base64",
  read: (headers) => {
    // Svix sends the same scheme under its own name.
    const header = (name: string) => headers[`webhook-${name}`] ?? headers[`svix-${name}`] ?? ""
    const [id, time] = [header("id"), header("timestamp")]
    if (id === "" || !isSeconds(time)) return undefined
    return { signatures: after("v1,", header("signature").split(/,? /)), prefix: `${id}.${time}.`, time: Number(time) }
  },
  toKey: (secret) => {
    const base64 = secret.replace(/^whsec_/, "")
    // Node's decoder skips what it does not know, which could leave an empty key.
    if (/^[A-Za-z\d+/]{2,}={0,2}$/.test(base64)) return Buffer.from(base64, "base64")
    throw new Error("a secret is not whsec_ followed by base64. Copy it from the sender again")
  }
}

export const SCHEMES: Readonly<Record<"stripe" | "github" | "standard-webhooks", Scheme>> = {
  stripe,
  github,
  "standard-webhooks": standardWebhooks
}
