import { readdirSync, readFileSync } from "node:fs"

export const IMAGE = "eos-eos5.1-amd64-amd64.230907-081530.base"

export const machine = {
  image: IMAGE,
  vendor: "Quillon",
  product: "Slate",
  release: "5",
  created_at: "2024-03-09 17:45Z"
}

const upParts = (...handlers: Array<string>) =>
  handlers
    .map((name) => new URL(`../../handlers/${name}/migrations/`, import.meta.url))
    .flatMap((folder) => readdirSync(folder).map((name) => readFileSync(new URL(name, folder), "utf8")))
    .map((text) => text.split(/^-- migrate:(?:up|down)$/m)[1])
    .join("\n")

export const tables = upParts("activation", "ping")
export const metricsTables = upParts("metrics")

export const alembic = (...revisions: Array<string>) => `
  CREATE TABLE alembic_version (version_num varchar(32) CONSTRAINT alembic_version_pkc PRIMARY KEY);
  INSERT INTO alembic_version SELECT unnest('{${revisions}}'::text[]);`

export const queues = (handlers: Record<string, string>) =>
  Object.entries(handlers)
    .map(([queue, name]) => `[queues.${queue}]\nhandler = "azafea.event_processors.endless.${name}"\n`)
    .join("")
