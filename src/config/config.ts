/** The effective configuration, with every default filled in. Plain data, so that it can be sent to a worker. */
export interface Config {
  /** The folder that handler paths are relative to. */
  readonly directory: string
  readonly main: MainConfig
  readonly redis: RedisConfig
  readonly postgresql: PostgresConfig
  /** Absent unless `metrics.port` is set. */
  readonly metrics?: MetricsConfig
  /** In the order of the file. */
  readonly queues: ReadonlyArray<QueueConfig>
}

export interface MainConfig {
  readonly verbose: boolean
  readonly logFormat: "text" | "json"
  readonly numberOfWorkers: number
  readonly exitOnEmptyQueues: boolean
  readonly shutdownSeconds: number
  /** The most PostgreSQL connections of one worker. */
  readonly poolSize: number
}

/** A `url` key is already taken apart into these fields. */
export interface RedisConfig {
  readonly host: string
  readonly port: number
  readonly username?: string
  /** Empty for no AUTH. */
  readonly password: string
  readonly database: number
  readonly ssl: boolean
  /** Instead of `host` and `port`: the Sentinels that know the primary called `name`, each as "host:port". */
  readonly sentinels?: ReadonlyArray<string>
  readonly name?: string
  readonly sentinelPassword?: string
  /** Instead of `host` and `port`: some nodes of a Cluster. */
  readonly cluster?: ReadonlyArray<string>
  /** A PEM file of the CAs to trust, in place of the system's. */
  readonly sslCaCerts?: string
}

/** A `url` key is already taken apart into these fields. */
export interface PostgresConfig {
  readonly host: string
  readonly port: number
  readonly user: string
  readonly password: string
  readonly database: string
  /** libpq's connection parameters. */
  readonly connectArgs: Readonly<Record<string, string>>
}

/** Where `run` serves its metrics and probes. */
export interface MetricsConfig {
  readonly host: string
  readonly port: number
}

export interface QueueConfig {
  readonly name: string
  /** As written in the file. */
  readonly handler: string
  readonly source: "list" | "stream"
  /** For a stream: its consumer group, the field that holds the record, and whether to delete what all groups have read. */
  readonly group: string
  readonly field: string
  readonly trim: boolean
  readonly batchSize: number
  readonly leaseSeconds: number
  readonly dedupeSeconds: number
  readonly timeoutSeconds: number
  readonly maxRecordBytes: number
  readonly ordered: boolean
  /** Records a second, across all workers. */
  readonly rateLimit?: number
}
