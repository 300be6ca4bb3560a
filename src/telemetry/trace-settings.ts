import * as querystring from "node:querystring"

/** Where spans go, as the standard `OTEL_*` variables say. */
export interface TraceSettings {
  readonly url: URL
  readonly headers: Readonly<Record<string, string>>
  readonly resource: Readonly<Record<string, string>>
  readonly timeoutMs: number
  /** The share of traces to keep, from 0 to 1. */
  readonly ratio: number
}

type Environment = Readonly<Record<string, string | undefined>>
type Warn = (variable: string, reason: string) => undefined

/** No settings means no tracing. A warning never quotes a value, which may be a secret. */
export const readTraceSettings = (
  env: Environment
): { readonly settings: TraceSettings | undefined; readonly warnings: ReadonlyArray<string> } => {
  const warnings: Array<string> = []
  return { settings: read(env, (variable, reason) => void warnings.push(`${variable}: ${reason}`)), warnings }
}

const read = (env: Environment, warn: Warn): TraceSettings | undefined => {
  const word = (variable: string) => env[variable]?.trim().toLowerCase() ?? ""
  /** The variable for traces wins over the one for all signals. */
  const otlp = (key: string) => `OTEL_EXPORTER_OTLP_${word(`OTEL_EXPORTER_OTLP_TRACES_${key}`) && "TRACES_"}${key}`

  const exporters = word("OTEL_TRACES_EXPORTER")
  const endpoint = otlp("ENDPOINT")
  if (word("OTEL_SDK_DISABLED") === "true" || exporters === "none" || !(exporters || word(endpoint))) return undefined
  if (exporters && !exporters.split(/\s*,\s*/).includes("otlp")) {
    return warn("OTEL_TRACES_EXPORTER", 'only "otlp" and "none" are supported. No spans are sent')
  }
  if (word(otlp("PROTOCOL")) === "grpc") {
    return warn(otlp("PROTOCOL"), "gRPC is not supported, so no spans are sent. Use http/json, usually on port 4318")
  }
  const address = env[endpoint]?.trim() || "http://localhost:4318"
  if (!/^https?:\/\//i.test(address) || !URL.canParse(address)) {
    return warn(endpoint, "must be a URL that starts with http:// or https://. No spans are sent")
  }
  const url = new URL(address)
  if (!endpoint.includes("TRACES")) url.pathname = `${url.pathname.replace(/\/$/, "")}/v1/traces`

  const headers = pairs(env, otlp("HEADERS"), warn).filter(
    ([name, value]) =>
      (/^[\w!#$%&'*+.^`|~-]+$/.test(name) && /^[\t -~]*$/.test(value)) ||
      warn(otlp("HEADERS"), "an entry that is no valid HTTP header is ignored")
  )
  const serviceName = env.OTEL_SERVICE_NAME?.trim()
  return {
    url,
    headers: Object.fromEntries(headers),
    resource: {
      "service.name": "millrace",
      ...Object.fromEntries(pairs(env, "OTEL_RESOURCE_ATTRIBUTES", warn)),
      ...(serviceName && { "service.name": serviceName })
    },
    timeoutMs: numberIn(env, otlp("TIMEOUT"), [1, 2 ** 31 - 1], warn) ?? 10_000,
    ratio: ratioOf(word("OTEL_TRACES_SAMPLER").replace(/^parentbased_/, ""), env, warn)
  }
}

const ratioOf = (sampler: string, env: Environment, warn: Warn): number => {
  if (sampler === "traceidratio") return numberIn(env, "OTEL_TRACES_SAMPLER_ARG", [0, 1], warn) ?? 1
  if (!/^(always_on|always_off)?$/.test(sampler)) warn("OTEL_TRACES_SAMPLER", "is not supported. All traces are kept")
  return sampler === "always_off" ? 0 : 1
}

const numberIn = (
  env: Environment,
  variable: string,
  [least, most]: readonly [number, number],
  warn: Warn
): number | undefined => {
  if (!env[variable]?.trim()) return undefined
  const value = Number(env[variable])
  return value >= least && value <= most
    ? value
    : warn(variable, `ignored, as it is no number from ${least} to ${most}`)
}

/** A list such as `a=1,b=two%20words`. */
const pairs = (env: Environment, variable: string, warn: Warn): ReadonlyArray<readonly [string, string]> =>
  (env[variable] ?? "").split(",").flatMap((entry) => {
    const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(entry.trim()) ?? []
    if (key !== undefined) return [[key.trim(), querystring.unescape(value.trim())] as const]
    if (entry.trim() !== "") warn(variable, "an entry that is not key=value is ignored")
    return []
  })
