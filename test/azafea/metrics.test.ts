import { createHash } from "node:crypto"
import { makeTestDatabase, type TestDatabase, testHandler } from "millrace/testing"
import { beforeAll, expect, inject, test } from "vitest"
import { ignoredEvents } from "../../handlers/metrics/events.ts"
import metrics from "../../handlers/metrics/index.ts"
import { eventTables } from "../../handlers/metrics/model.ts"
import { eventTime, periodStart } from "../../handlers/metrics/time.ts"
import { aggregate, singular } from "../../harness/metrics.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { IMAGE, metricsTables } from "./database.ts"
import {
  APP_USAGE,
  CRASH,
  ENABLED,
  IGNORED,
  request,
  SECOND,
  SENT,
  storedRows,
  UNKNOWN,
  USERS
} from "./metrics-requests.ts"

let database: TestDatabase

beforeAll(async () => {
  const { user, password, host, port, database: name } = inject("postgres")
  const server = `postgresql://${user}:${password}@${host}:${port}/${name}`
  database = await makeTestDatabase({ server, setup: metricsTables })
  return () => database.drop()
})

/** From empty tables. */
const run = async (...records) => {
  const names = [...Object.keys(eventTables), "metrics_request_v3", "channel_v3"]
  await database.query(
    `${names.map((name) => `DELETE FROM ${name}`).join(";")}; ALTER SEQUENCE channel_v3_id_seq RESTART`
  )
  const { deadLetters, logs } = await testHandler(metrics, records, { database, createModels: false })
  const { channel_v3: channels, metrics_request_v3: requests, ...events } = await storedRows(database)
  return { channels, requests, events, logs, reasons: deadLetters.map(({ reason }) => reason.message) }
}

const AT = 40n * SECOND + 123_456_000n
const when = { os_version: "5.1.2", channel_id: 1, occured_at: "2024-03-09T15:59:00.123456+00:00" }

const CONTROLS = "449ec188-cb7b-45d3-a0ed-291d943b9aa6"
const COMPUTER = "81f303aa-448d-443d-97f9-8d8a9169321c"
const REPOSITORY = "880fd091-2e68-4bd2-baa1-f6810fabcc1c"
const STARTUP = "bf7e8aed-2932-455c-a28e-d407cfd5aaba"

const controls = (changes = {}) => [
  "a{sv}",
  Object.entries({
    AppFilter: ["(bas)", [true, ["org.example.Game"]]],
    OarsFilter: ["(sa{ss})", ["oars-1.1", [["violence", "mild"]]]],
    AllowUserInstallation: ["b", true],
    AllowSystemInstallation: ["b", false],
    Other: ["d", Number.NaN],
    ...changes
  }).filter(([, value]) => value !== undefined)
]
const controlsRow = {
  app_filter_is_whitelist: true,
  app_filter: ["org.example.Game"],
  oars_filter: { violence: "mild" },
  allow_user_installation: true,
  allow_system_installation: false,
  is_administrator: false,
  is_initial_setup: false
}

const argv = ['C:\\a b\\"x".exe', "", "NULL", "{é,\n}"]
const launched = [["(sas)", ["org.example.App", argv]], { replacement_app_id: "org.example.App", argv }]
const checkpoint = [
  ["(sssss)", ["ACER, Inc.", "Slate", "os/eos5", "os/eos6", "too old"]],
  { vendor: "Acer", product: "Slate", booted_ref: "os/eos5", target_ref: "os/eos6", reason: "too old" }
]

const singulars = [
  ["00d7bc1e-ec93-4c53-ae78-a6b40450be4a", "launched_equivalent_existing_flatpak_v3", ...launched],
  ["7de69d43-5f6b-4bef-b5f3-a21295b79185", "launched_equivalent_installer_for_flatpak_v3", ...launched],
  ["192f39dd-79b3-4497-99fa-9d8aea28760c", "launched_existing_flatpak_v3", ...launched],
  ["e98bf6d9-8511-44f9-a1bd-a1d0518934b9", "launched_installer_for_flatpak_v3", ...launched],
  ["0bba3340-52e3-41a2-854f-e6ed36621379", "linux_package_opened_v3", ["as", []], { argv: [] }],
  ["cf09194a-3090-4782-ab03-87b2f1515aed", "windows_app_opened_v3", ["as", argv], { argv }],
  [
    "9d03daad-f1ed-41a8-bc5a-6b532c075832",
    "parental_controls_blocked_flatpak_install_v3",
    ["s", "\ufeffa"],
    { app: "\ufeffa" }
  ],
  ["afca2515-e9ce-43aa-b355-7663c770b4b6", "parental_controls_blocked_flatpak_run_v3", ["s", ""], { app: "" }],
  [
    CONTROLS,
    "parental_controls_changed_v3",
    controls({ IsInitialSetup: ["b", true] }),
    { ...controlsRow, is_initial_setup: true }
  ],
  [ENABLED, "parental_controls_enabled_v3", ["v", ["v", ["b", true]]], { enabled: true }],
  [CRASH, "program_dumped_core_v3", ["a{sv}", [["signal", ["n", -11]]]], { info: { signal: -11 } }],
  [
    "927d0f61-4890-4912-a513-b2cb0205908f",
    "updater_failure_v3",
    ["(ss)", ["a", "b"]],
    { component: "a", error_message: "b" }
  ],
  [
    STARTUP,
    "startup_finished_v3",
    ["(tttttt)", [1, 2, 3, 4, 5, 6]],
    { firmware: 1, loader: 2, kernel: 3, initrd: 4, userspace: 5, total: 6 }
  ],
  [
    COMPUTER,
    "computer_information_v3",
    ["(uuuua(sqd))", [2 ** 32 - 1, 2, 3, 4, [["Chip", 4, 2400.5]]]],
    {
      total_ram: 2 ** 32 - 1,
      total_disk: 2,
      used_disk: 3,
      free_disk: 4,
      info: [{ model: "Chip", cores: 4, max_frequency: 2400.5 }]
    }
  ],
  [
    REPOSITORY,
    "split_flatpak_repo_stats_v3",
    ["(uuuuuuutut)", [90_061, 1, 2, 3, 4, 5, 6, 2 ** 40, 8, 9]],
    {
      elapsed: "1 day 01:01:01",
      num_os_refs: 1,
      num_flatpak_refs: 2,
      num_other_refs: 3,
      num_objects: 4,
      num_deltas: 5,
      num_apps: 6,
      size_apps: 2 ** 40,
      num_runtimes: 8,
      size_runtimes: 9
    }
  ]
]

const aggregates = [
  [APP_USAGE, "daily_app_usage_v3", ["s", "a"], { app_id: "a" }],
  ["22cdaa7c-e125-5f65-a535-c8345e5434f2", "monthly_app_usage_v3", ["s", "b"], { app_id: "b" }],
  [USERS, "daily_users_v3"],
  ["584f3525-4805-5d25-a0a3-5807f14b4d91", "monthly_users_v3"],
  ["5dc0b53c-93f9-4df0-ad6f-bd25e9fe638f", "daily_session_time_v3"],
  ["2ee16e97-2993-5dcc-b9d2-841152520ad6", "monthly_session_time_v3"],
  ["e3609b7e-88aa-4ba5-90f9-418bf9234139", "checkpoint_blocked_daily", ...checkpoint],
  ["6afb60fa-ca60-52be-8db2-e197357a7932", "checkpoint_blocked_monthly", ...checkpoint]
]

const everyEvent = {
  singulars: singulars.map(([uuid, , payload]) => singular(uuid, AT, payload)),
  aggregates: aggregates.map(([uuid, , payload]) => aggregate(uuid, "2024-03-08", 2 ** 32 - 1, payload))
}

test("each of the 23 events goes to its table", async () => {
  const period = { os_version: "5.1.2", channel_id: 1, period_start: "2024-03-08", count: 2 ** 32 - 1 }
  const { events, logs } = await run(request(everyEvent))
  expect(events).toEqual({
    ...Object.fromEntries(singulars.map(([, table, , row]) => [table, [{ ...when, ...row }]])),
    ...Object.fromEntries(aggregates.map(([, table, , row]) => [table, [{ ...period, ...row }]]))
  })
  expect([Object.keys(events).length, logs]).toEqual([23, []])
})

test("a request has one channel and one row, and a body that comes twice has its events twice", async () => {
  const site = [
    ["city", "Old"],
    ["city", "Porto Real"],
    ["id", "7"],
    ["state", "x"],
    ["state", ""],
    ["__proto__", "p"]
  ]
  const parts = { site, flags: 0xfe, singulars: [singular(ENABLED, AT, ["b", false])] }
  const reordered = [site[2], site[5], site[1], ["street", ""]]
  const { channels, requests, events } = await run(
    request(parts),
    request({ ...parts, receivedMicros: SENT / 1000n }),
    request({ site: reordered, flags: 2 }),
    request({ image: "unknown", flags: 1 })
  )
  const none = { site_state: null, site_street: null, site_country: null, site_facility: null }
  expect(channels).toEqual([
    {
      image_id: IMAGE,
      site: JSON.parse('{"city":"Porto Real","id":"7","__proto__":"p"}'),
      dual_boot: false,
      live: true,
      image_product: "eos",
      image_branch: "eos5.1",
      image_arch: "amd64",
      image_platform: "amd64",
      image_timestamp: "2023-09-07T08:15:30",
      image_personality: "base",
      site_id: "7",
      site_city: "Porto Real",
      ...none
    },
    expect.objectContaining({ image_id: "unknown", site: {}, dual_boot: true, live: false, image_product: null })
  ])
  expect(requests.map(({ channel_id }) => channel_id)).toEqual([1, 1, 2])
  expect(requests[0]).toEqual({
    sha512: createHash("sha512").update(request(parts).subarray(8)).digest("hex"),
    received_at: "2024-03-09T16:00:02.000001+00:00",
    absolute_timestamp: SENT,
    relative_timestamp: 100e9,
    channel_id: 1
  })
  expect(events.parental_controls_enabled_v3).toHaveLength(2)
})

test("the sender's clock counts from 600 s before the receipt to 1 s after it", async () => {
  const gaps = [600n * SECOND, 600n * SECOND + 1n, -SECOND, -SECOND - 1n]
  await run(...gaps.map((gap) => request({ receivedMicros: SENT / 1000n, absolute: SENT - gap })))
  const rows = await database.query("SELECT absolute_timestamp::text AS at FROM metrics_request_v3 ORDER BY id")
  expect(rows.map(({ at }) => BigInt(at) - SENT)).toEqual([-600n * SECOND, 0n, SECOND, 0n])
})

// What Python 3.11 gives.
test.for([
  [1824495328215602501n, "2027-10-25T20:15:28.215602Z"],
  [1641465825312494423n, "2022-01-06T10:43:45.312495Z"],
  [1658784240463243624n, "2022-07-25T21:24:00.463244Z"],
  [1709999999999999700n, "2024-03-09T16:00:00.000000Z"],
  [1802464500n, "1970-01-01T00:00:01.802464Z"],
  [-2473611500n, "1969-12-31T23:59:57.526388Z"]
] as const)("%s ns is rounded as Azafea rounds it", ([nanos, time]) => expect(eventTime(nanos)).toBe(time))

test("a period is an ISO date, or a year and a month", () => {
  const good = ["2024-03-08", "20240308", "2024-W10-5", "2024W105", "2024-W10", "2024-03", "2024-3", "2020-W53-7"]
  expect(good.map(periodStart)).toEqual([
    ...Array(4).fill("2024-03-08"),
    "2024-03-04",
    "2024-03-01",
    "2024-03-01",
    "2021-01-03"
  ])
  const bad = [
    "2024-3-8",
    "2023-02-29",
    "2024-13",
    "2024-0",
    "0000-01",
    "202403",
    "2024-W53",
    "2024-W00",
    "2024-W105",
    "2024-03\n",
    ""
  ]
  expect(bad.filter(periodStart)).toEqual([])
})

test("JSON and 64-bit numbers keep the digits that Python gives them", async () => {
  const info = [
    ["a", ["t", 2n ** 64n - 1n]],
    ["b", ["(dddd)", [3000, 1e16, 1.5e-7, -0]]],
    ["c", ["ay", Buffer.from("hi")]],
    ["d", ["amv", [[], [["v", ["o", "/x"]]]]]],
    [
      "e",
      [
        "a{db}",
        [
          [1, true],
          [1e-5, false]
        ]
      ]
    ],
    ["f", ["d", Number.NaN]],
    ["f", ["a{bi}", [[true, 1]]]]
  ]
  const chip = ["Chip", 2, 3000, " sse2\tavx\u00a0sse2 \u{1f600} \uffff "]
  await run(
    request({
      singulars: [
        singular(CRASH, AT, ["a{sv}", info]),
        singular(COMPUTER, AT, ["(uuuua(sqds))", [1, 2, 3, 4, [chip, ["", 0, 0.5, ""]]]]),
        singular(STARTUP, AT, ["(tttttt)", [2n ** 63n, 2n ** 53n + 1n, 0, 0, 0, 0]])
      ]
    })
  )
  expect(
    await database.query(`SELECT p.info::text AS crash, c.info::text AS chips, firmware::text, loader::text
      FROM program_dumped_core_v3 p, computer_information_v3 c, startup_finished_v3`)
  ).toEqual([
    {
      crash:
        '{"a": 18446744073709551615, "b": [3000.0, 10000000000000000, 0.00000015, 0.0], "c": [104, 105], ' +
        '"d": [null, "/x"], "e": {"1.0": true, "1e-05": false}, "f": {"true": 1}}',
      chips:
        '[{"cores": 2, "flags": ["avx", "sse2", "\uffff", "\u{1f600}"], "model": "Chip", "max_frequency": 3000.0}, ' +
        '{"cores": 0, "flags": [], "model": "", "max_frequency": 0.5}]',
      firmware: "9223372036854775807",
      loader: "9007199254740993"
    }
  ])
})

test("in parental controls, what is no boolean reads as false", async () => {
  const changes = {
    AppFilter: ["(sas)", ["yes", []]],
    AllowUserInstallation: ["u", 1],
    IsAdministrator: ["v", ["b", true]]
  }
  const { events } = await run(request({ singulars: [singular(CONTROLS, AT, controls(changes))] }))
  const row = { ...controlsRow, app_filter_is_whitelist: false, app_filter: [], allow_user_installation: false }
  expect(events).toEqual({ parental_controls_changed_v3: [{ ...when, ...row }] })
})

test("ignored events are dropped, and unknown ones keep their bytes", async () => {
  const { events } = await run(
    request({
      singulars: [singular(IGNORED, AT), singular(UNKNOWN, AT, ["v", ["y", 7]]), singular(USERS, AT)],
      aggregates: [aggregate(IGNORED, "", 1), aggregate(ENABLED, "2024-03", 9, ["b", true])]
    })
  )
  const tuple = `${ENABLED.replaceAll("-", "")}352e312e3200323032342d30330000000900000000000000010062001e1610`
  const period = { os_version: "5.1.2", channel_id: 1, period_start: "1970-01-01", count: 9 }
  expect(events).toEqual({
    unknown_singular_event_v3: [
      { ...when, event_id: UNKNOWN, payload_data: "\\x070079007600" },
      { ...when, event_id: USERS, payload_data: "\\x" }
    ],
    unknown_aggregate_event_v3: [{ ...period, event_id: ENABLED, payload_data: `\\x${tuple}` }]
  })
  expect(ignoredEvents.size).toBe(36)
})

test("an invalid event keeps its bytes and says why, and its neighbours are stored", async () => {
  const { events, logs } = await run(
    request({
      singulars: [
        singular(ENABLED, AT),
        singular(ENABLED, AT, ["s", "a"]),
        singular(CONTROLS, AT, controls({ AllowSystemInstallation: undefined })),
        singular(CONTROLS, AT, controls({ OarsFilter: ["(sa{ss})", ["oars-2.0", []]] })),
        singular(CONTROLS, AT, controls({ AppFilter: ["b", true] })),
        singular(CRASH, AT, ["a{sv}", [["a", ["{ss}", ["b", "c"]]]]])
      ],
      aggregates: [
        aggregate(APP_USAGE, "2024-03", 1),
        aggregate(USERS, "2024-3-8", 2),
        aggregate(USERS, "2024-3", 3, ["y", 1])
      ]
    })
  )
  const { invalid_singular_event_v3: invalid, invalid_aggregate_event_v3: periods, ...others } = events
  expect(invalid[1]).toEqual({
    ...when,
    event_id: ENABLED,
    payload_data: "\\x6100007300",
    error: `Metric event ${ENABLED} needs a b payload, but got s`
  })
  expect([...invalid, ...periods].map(({ error }) => error.split(", but ")[1])).toEqual([
    "got none",
    "got s",
    "it lacks the key AllowSystemInstallation",
    "its OarsFilter is neither oars-1.0 nor oars-1.1",
    "its AppFilter is not a pair",
    "it holds a {ss} outside a dictionary",
    "got none",
    'its period "2024-3-8" is neither an ISO date nor a year and a month'
  ])
  expect(periods).toMatchObject([1, 2].map((count) => ({ count, period_start: "1970-01-01" })))
  expect(others).toEqual({ daily_users_v3: [expect.objectContaining({ count: 3, period_start: "2024-03-01" })] })
  expect(logs.map(({ message }) => message)).toEqual([`The event ${USERS} takes no payload. Its y is ignored`])
})

const beside = (event) => request({ singulars: [singular(ENABLED, AT, ["b", true]), event] })

const dead = [
  [Buffer.alloc(0), "it has 0 bytes"],
  [request().subarray(0, -1), "not a GVariant in normal form"],
  [Buffer.from('{"image":"unknown","vendor":"Acme"}'), "not a GVariant in normal form"],
  [request({ image: "" }), 'its image id "" is not PRODUCT-'],
  [request({ receivedMicros: 2n ** 63n }), "little-endian microseconds"],
  [beside(singular("0123", AT)), "UUID has 2 bytes"],
  [beside(singular(CRASH, AT, ["a{sv}", [["a", ["d", Number.NaN]]]])), "program_dumped_core_v3: JSON cannot hold NaN"],
  [beside(singular(COMPUTER, AT, ["(uuuua(sqd))", [1, 2, 3, 4, [["", 1, 1 / 0]]]])), "JSON cannot hold Infinity"],
  [beside(singular(REPOSITORY, AT, ["(uuuuuuutut)", [0, 2 ** 31, ...Array(8).fill(0)]])), "2147483648 is out of range"]
]

test("a dead letter stores nothing, and its reason names the cause", async () => {
  const reasons = dead.map(([, cause]) => expect.stringContaining(cause))
  expect(await run(...dead.map(([record]) => record))).toEqual({ events: {}, logs: [], reasons })
})

test("a site that is too large for the channel's index is a dead letter at once, and holds nothing up", async () => {
  const p = await pipeline(metricsTables)
  const noise = (count) =>
    range(count)
      .map((n) => createHash("sha512").update(`${n}`).digest("base64"))
      .join("")
  const dead = await p.run(
    metrics,
    [50, 200].map((count) => request({ site: [["note", noise(count)]] }))
  )
  expect(dead.map(({ reason }) => reason.sqlstate)).toEqual(["54000", "54000"])
})

test("two workers that meet on new channels and repeated bodies store each once", async () => {
  const p = await pipeline(metricsTables)
  const records = range(300).map((n) =>
    request({ ...everyEvent, relative: BigInt(n % 150), site: [["id", `${n % 10}`]] })
  )
  await p.push(records)
  for (const _ of range(2)) p.start(metrics, { batchSize: 40 })
  await p.drained()
  const counts = Object.entries(await storedRows(p.db)).map(([table, rows]) => [table, rows.length])
  expect(Object.fromEntries(counts)).toEqual({
    ...Object.fromEntries([...singulars, ...aggregates].map(([, table]) => [table, 300])),
    channel_v3: 10,
    metrics_request_v3: 150
  })
})
