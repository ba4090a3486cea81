-- SPDX-License-Identifier: GPL-2.0
-- Documentation/store.rst shows this file. Times are microseconds since 1970, in UTC.

-- A drive is its model and serial. The rest is as it was when the drive was last found.
CREATE TABLE drive (
    id           INTEGER PRIMARY KEY,
    model        TEXT NOT NULL,
    serial       TEXT NOT NULL,
    device       TEXT NOT NULL,
    firmware     TEXT,
    address      TEXT,
    slot         TEXT,
    is_fixed     INTEGER NOT NULL DEFAULT 0,  -- on PCIe, and not removable
    has_left     INTEGER NOT NULL DEFAULT 0,  -- its last controller was seen to go
    is_dismissed INTEGER NOT NULL DEFAULT 0,  -- it was acknowledged after it had gone
    boot         TEXT NOT NULL DEFAULT '',    -- the kernel's boot_id
    arrival      INTEGER NOT NULL DEFAULT 0,  -- the id of that event
    fingerprints BLOB NOT NULL DEFAULT x'',   -- 8 bytes for each of its newest entries
    UNIQUE (model, serial)
);

-- The events of one drive that are of one kind.
CREATE TABLE series (
    id           INTEGER PRIMARY KEY,
    drive        INTEGER NOT NULL REFERENCES drive ON DELETE CASCADE,
    source       TEXT NOT NULL,               -- drive, host, kernel, smart or operator
    kind         TEXT NOT NULL,               -- such as 'media io' or 'arrival'
    total        INTEGER NOT NULL DEFAULT 0,  -- how many there have been
    acknowledged INTEGER NOT NULL DEFAULT 0,  -- the total at the drive's latest ack
    UNIQUE (drive, source, kind)
);

-- A row stands for itself, and for those of its series that are missing up to the next row.
CREATE TABLE event (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    series       INTEGER NOT NULL REFERENCES series ON DELETE CASCADE,
    number       INTEGER NOT NULL,            -- how many of the series came before it
    time         INTEGER NOT NULL,
    text         TEXT NOT NULL,               -- the module's line, or JSON
    UNIQUE (series, number)
);

-- The other tables say what has been taken in during this boot. The next boot empties them.
CREATE TABLE boot (
    id           TEXT NOT NULL,
    next_message INTEGER NOT NULL DEFAULT 0   -- a sequence number of /dev/kmsg
);

CREATE TABLE controller (
    id           INTEGER PRIMARY KEY,
    drive        INTEGER NOT NULL REFERENCES drive ON DELETE CASCADE,
    name         TEXT NOT NULL,
    inode        INTEGER NOT NULL,            -- of its folder in sysfs
    has_left     INTEGER NOT NULL DEFAULT 0,
    UNIQUE (drive, name, inode)
);

CREATE TABLE position (
    controller   INTEGER NOT NULL REFERENCES controller ON DELETE CASCADE,
    inode        INTEGER NOT NULL,            -- of the module's files, which a reload changes
    source       TEXT NOT NULL,
    class        TEXT NOT NULL,
    count        INTEGER NOT NULL,            -- how much of the module's counter is in the store
    apart        INTEGER NOT NULL,            -- the same for timeouts, or for failed fetches
    last         TEXT NOT NULL,               -- the time and number of the newest line
    PRIMARY KEY (controller, inode, source, class)
);

-- For people.
CREATE VIEW history AS
SELECT event.id, serial, model, source, kind,
       strftime('%Y-%m-%dT%H:%M:%fZ', time / 1e6, 'unixepoch') AS time,
       lead(number, 1, total) OVER (PARTITION BY series ORDER BY number) - number AS count,
       number < acknowledged AS is_acknowledged, text
FROM event JOIN series ON series.id = series JOIN drive ON drive.id = drive;
