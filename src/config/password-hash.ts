import { randomBytes, scrypt, timingSafeEqual } from "node:crypto"

/** The base-2 logarithm of scrypt's N, its block size and its parallelism. */
export interface Cost {
  readonly ln: number
  readonly r: number
  readonly p: number
}

export interface PasswordHash extends Cost {
  readonly salt: Buffer
  readonly key: Buffer
}

/** One of OWASP's settings for scrypt. It takes 32 MiB. */
const DEFAULT_COST: Cost = { ln: 15, r: 8, p: 3 }
const MAX_MEMORY_BYTES = 256 * 1024 * 1024
const KEY_BYTES = 32
const FORMAT = /^\$scrypt\$ln=([1-9]\d?),r=([1-9]\d?),p=([1-9]\d?)\$([A-Za-z\d+/]{22,86})\$([A-Za-z\d+/]{43})$/

/** Reads the PHC string format. Undefined if the text is damaged, or its cost is more than a sign-in can afford. */
export const parsePasswordHash = (text: string): PasswordHash | undefined => {
  const [, ln, r, p, salt, key] = FORMAT.exec(text) ?? []
  if (salt === undefined || key === undefined) return undefined
  const cost = { ln: Number(ln), r: Number(r), p: Number(p) }
  if (128 * 2 ** cost.ln * cost.r > MAX_MEMORY_BYTES || cost.ln >= 16 * cost.r || cost.p > 16) return undefined
  return { ...cost, salt: Buffer.from(salt, "base64"), key: Buffer.from(key, "base64") }
}

/** A value for `password_hash`, with a fresh salt. */
export const hashPassword = async (password: string, cost: Cost = DEFAULT_COST): Promise<string> => {
  const salt = randomBytes(16)
  const parts = [salt, await derive(password, salt, cost)].map((bytes) => bytes.toString("base64").replace(/=+$/, ""))
  return `$scrypt$ln=${cost.ln},r=${cost.r},p=${cost.p}$${parts.join("$")}`
}

export const matchesHash = async (password: string, hash: PasswordHash): Promise<boolean> =>
  timingSafeEqual(await derive(password, hash.salt, hash), hash.key)

// Normalised, since keyboards differ in how they compose an accented letter.
const derive = (password: string, salt: Buffer, { ln, r, p }: Cost): Promise<Buffer> =>
  new Promise((resolve, reject) =>
    scrypt(password.normalize(), salt, KEY_BYTES, { N: 2 ** ln, r, p, maxmem: 2 * MAX_MEMORY_BYTES }, (error, key) =>
      error ? reject(error) : resolve(key)
    )
  )
