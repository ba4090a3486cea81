// SPDX-License-Identifier: GPL-2.0

//! Opening the store's file, whatever state it is in.

use anyhow::{bail, Context, Error, Result};
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};
use std::fs::{self, File, Permissions};
use std::io::ErrorKind;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// "NVMe", which tells a store from any other SQLite file.
const APPLICATION_ID: i32 = 0x4e56_4d65;
const VERSION: i32 = 1;
/// Lines name processes, and only root may read those in sysfs.
const MODE: u32 = 0o600;
/// How long to wait for another process's commit.
const BUSY_TIMEOUT: Duration = Duration::from_secs(20);
/// A drive that damages every file must not fill up with them.
const MOST_SET_ASIDE: u32 = 9;

/// Ends the name of the file that has the verdicts in brief.
pub const VERDICTS: &str = "-verdicts";

/// `path` with `suffix` added to its name.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Whether there is a file. Anything else by that name is an error.
pub fn exists(path: &Path) -> Result<bool> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => Ok(true),
        Ok(_) => bail!("it is not a regular file"),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Whether it has been cut down to nothing. A new one is empty too, but has no verdicts beside it.
pub fn is_emptied(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|it| it.is_file() && it.len() == 0)
        && beside(path, VERDICTS).exists()
}

/// `None` if nothing has ever been written to it.
pub fn open_to_read(path: &Path) -> Result<Option<Connection>> {
    let store = connect(path)?;
    Ok(if is_empty(&store)? { None } else { Some(store) })
}

/// Makes the store if there is none.
pub fn open_to_write(path: &Path) -> Result<Connection> {
    if !exists(path)? {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        (File::options().append(true).create(true).mode(MODE)).open(path)?;
    }
    let mut store = connect(path)?;
    if is_empty(&store)? {
        fs::set_permissions(path, Permissions::from_mode(MODE))?;
        let transaction = store.transaction_with_behavior(TransactionBehavior::Immediate)?;
        // Another process may have been first.
        if is_empty(&transaction)? {
            transaction.execute_batch(include_str!("schema.sql"))?;
            transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
            transaction.pragma_update(None, "user_version", VERSION)?;
        }
        transaction.commit()?;
    }
    let report: String = store.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if report != "ok" {
        let code = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT);
        let message = "database disk image is malformed".to_owned();
        return Err(rusqlite::Error::SqliteFailure(code, Some(message)).into());
    }
    Ok(store)
}

/// The journal is SQLite's plain one. Unlike a write-ahead log it lets a full or read-only disk be
/// read, and maps no file, which a failing drive would answer with SIGBUS.
fn connect(path: &Path) -> Result<Connection> {
    // To SQLite, a name that is not a path from the root can be a URI or `:memory:`.
    let path = std::path::absolute(path)?;
    // A reader writes too if it finds a commit that was cut short, which it rolls back.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let store = Connection::open_with_flags(path, flags)?;
    store.busy_timeout(BUSY_TIMEOUT)?;
    store.set_prepared_statement_cache_capacity(32);
    store.execute_batch(
        "PRAGMA synchronous = EXTRA; PRAGMA foreign_keys = ON;
         PRAGMA temp_store = MEMORY; PRAGMA cache_size = -512",
    )?;
    Ok(store)
}

/// Refuses what is another program's file, or a later release's.
fn is_empty(store: &Connection) -> Result<bool> {
    let (application, version, tables): (i32, i32, i64) = store.query_row(
        "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema)
         FROM pragma_application_id, pragma_user_version",
        [],
        |row| row.try_into(),
    )?;
    match (application, version, tables) {
        (0, 0, 0) => Ok(true),
        (APPLICATION_ID, VERSION, _) => Ok(false),
        (APPLICATION_ID, ..) => bail!(
            "it is of version {version}, from a later nvme-errlog, and this one knows only \
             version {VERSION}"
        ),
        _ => bail!("it is another program's database"),
    }
}

pub fn is_damage(error: &Error) -> bool {
    use rusqlite::Error::{IntegralValueOutOfRange, InvalidColumnType};
    match error.downcast_ref::<rusqlite::Error>() {
        Some(IntegralValueOutOfRange(..) | InvalidColumnType(..)) => true,
        Some(error) => matches!(
            error.sqlite_error_code(),
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
        ),
        None => false,
    }
}

/// Renames a damaged store, and returns its new name.
pub fn set_aside(path: &Path) -> Result<PathBuf> {
    let path = path.canonicalize()?;
    let aside = (1..=MOST_SET_ASIDE)
        .map(|number| beside(&path, &format!(".damaged-{number}")))
        .find(|name| name.symlink_metadata().is_err())
        .with_context(|| {
            format!("it is damaged, as are {MOST_SET_ASIDE} earlier ones beside it")
        })?;
    // The journal would otherwise be played into the new store.
    match fs::rename(beside(&path, "-journal"), beside(&aside, "-journal")) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
        _ => fs::rename(&path, &aside)?,
    }
    Ok(aside)
}

pub fn explain(error: Error) -> String {
    if is_damage(&error) {
        return format!("it is damaged: {error}");
    }
    error.to_string()
}

pub fn boot_id() -> String {
    let text = fs::read_to_string("/proc/sys/kernel/random/boot_id");
    text.unwrap_or_default().trim().into()
}
