import { dice } from "./workload.ts"

/**
 * A record for the handler that the faults of the deployment fall on. Every reading meets every such fault. A bad one
 * draws the same error from the server as one of them does, but by its own fault.
 */
export interface Reading {
  readonly n: number
  readonly fate: "stored" | "no partition" | "no such table" | "no such column"
  readonly sensor: number
}

const EVENTS_PER_READING = 50
const SENSORS = 1_000
const BAD_FATES = ["no partition", "no such table", "no such column"] as const

/** Of the one partition that `readings` has. */
export const PARTITION_BOUNDS = "FOR VALUES FROM ('2000-01-01') TO (MAXVALUE)"

export const SIGHTINGS_INDEX = "CREATE UNIQUE INDEX sightings_sensor ON sightings (sensor)"

export const readingsDdl: string = `
  CREATE TABLE sensors (id int PRIMARY KEY, scale int NOT NULL);
  INSERT INTO sensors SELECT id, id + 1 FROM generate_series(0, ${SENSORS - 1}) AS id;
  CREATE TABLE readings (id serial, n int NOT NULL, day date NOT NULL, scale int NOT NULL) PARTITION BY RANGE (day);
  CREATE TABLE recent_readings PARTITION OF readings ${PARTITION_BOUNDS};
  CREATE TABLE sightings (sensor int NOT NULL, times int NOT NULL);
  ${SIGHTINGS_INDEX}`

/** One in 150 meets each bad fate. */
const readingAt = (seed: number, n: number): Reading => {
  // Events have the streams from 0 up, and postings those from -1 down.
  const roll = dice(seed, 2 ** 30 + n)
  return { n, fate: BAD_FATES[roll(150)] ?? "stored", sensor: roll(SENSORS) }
}

/** The readings that are pushed with the events from `first` up to `end`. Each has its event's number. */
export const readingsBetween = (seed: number, first: number, end: number): Array<Reading> => {
  const readings: Array<Reading> = []
  for (let n = first; n < end; n++) if (n % EVENTS_PER_READING === 0) readings.push(readingAt(seed, n))
  return readings
}

export const textOfReading = ({ n, fate, sensor }: Reading): string =>
  JSON.stringify({
    n,
    sensor,
    day: fate === "no partition" ? "1970-01-01" : "2026-01-31",
    table: fate === "no such table" ? "nowhere" : "sensors",
    column: fate === "no such column" ? "nothing" : "scale"
  })
