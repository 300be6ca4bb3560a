import { BODY_TYPE } from "../handlers/metrics/request.ts"
import { type Plain, writeGVariant } from "./gvariant.ts"

/** A GVariant type and its value. */
export type Typed = readonly [type: string, value: Plain]

/** What a machine sends to Azafea's queue `metrics-3`. Times are nanoseconds, but for `receivedMicros`. */
export interface MetricsRequest {
  readonly receivedMicros: bigint
  readonly relative: bigint
  readonly absolute: bigint
  readonly image: string
  readonly site: ReadonlyArray<readonly [string, string]>
  readonly flags: number
  readonly singulars: ReadonlyArray<Plain>
  readonly aggregates: ReadonlyArray<Plain>
}

const OS_VERSION = "5.1.2"

const uuidBytes = (uuid: string): Buffer => Buffer.from(uuid.replaceAll("-", ""), "hex")

export const singular = (uuid: string, relative: bigint, payload?: Typed): Plain => [
  uuidBytes(uuid),
  OS_VERSION,
  relative,
  payload === undefined ? [] : [payload]
]

export const aggregate = (uuid: string, period: string, count: number, payload?: Typed): Plain => [
  uuidBytes(uuid),
  OS_VERSION,
  period,
  count,
  payload === undefined ? [] : [payload]
]

export const metricsRecord = (request: MetricsRequest): Buffer => {
  const { receivedMicros, relative, absolute, image, site, flags, singulars, aggregates } = request
  const body = writeGVariant(BODY_TYPE, [relative, absolute, image, site, flags, singulars, aggregates])
  return Buffer.concat([writeGVariant("t", receivedMicros), body])
}
