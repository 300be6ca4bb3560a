import { fileURLToPath } from "node:url"
import type { Workload } from "../workload.ts"
import { scatter } from "./scatter.ts"

const configurations = 300
const firstPingMs = Date.parse("2026-01-01T00:00:00Z")

const pingOf = (index: number) => {
  const configuration = scatter(index) % configurations
  return {
    image: `eos-eos5.${configuration % 10}-amd64-amd64.230907-081530.base`,
    vendor: "Acme",
    product: `Laptop ${Math.floor(configuration / 10)}`,
    dualboot: configuration % 2 === 0,
    release: `5.1.${index % 4}`,
    count: index,
    country: ["BR", "GT", "US"][index % 3],
    metrics_enabled: true,
    metrics_environment: "production",
    created_at: new Date(firstPingMs + index * 37).toISOString()
  }
}

export const ping: Workload = {
  name: "ping",
  queue: "pings",
  handler: fileURLToPath(new URL("../../handlers/ping/index.ts", import.meta.url)),
  table: "ping_v1",
  record: (index) => JSON.stringify(pingOf(index)),
  from: "ping_v1 JOIN ping_configuration_v1 AS configuration ON configuration.id = config_id",
  columns: ["image", "product", "dualboot", "release", "count", "country"],
  *rows(records) {
    for (let index = 0; index < records; index++) {
      const { image, product, dualboot, release, count, country } = pingOf(index)
      yield [image, product, dualboot, release, count, country].join("\t")
    }
  }
}
