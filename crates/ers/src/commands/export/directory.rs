//! The directory that an export fills. Its index appears last, and dropped before that it is
//! cleared again.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Component, Path, PathBuf},
};

use ers_core::text::Escaped;
use ers_keys::files::sync_dir;
use ers_node::{
    Error, ErrorCode,
    api::{Export, ExportedEntry},
};

use crate::{
    Result,
    files::{directory_of, shown, sync_volume},
    usage,
};

const INDEX: &str = "index.json";
const UNFINISHED_INDEX: &str = "index.json.partial";

/// A file that did not exist before.
pub(super) struct NewFile {
    file: File,
    path: PathBuf,
}

impl NewFile {
    pub(super) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        (self.file.write_all(bytes)).map_err(|error| Error::file("write", &self.path, &error))
    }
}

pub(super) struct Directory {
    path: PathBuf,
    is_own: bool,
    /// What has been made directly in it, until the export is whole.
    made: Vec<PathBuf>,
    index: Option<BufWriter<File>>,
    entries: u64,
}

impl Directory {
    pub(super) fn create(path: &Path) -> Result<Self> {
        let is_own = match fs::create_dir(path) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
                return Err(Error::file("create", path, &error));
            }
            created => created.is_ok(),
        };
        if !fs::read_dir(path).is_ok_and(|mut files| files.next().is_none()) {
            return Err(usage(
                format_args!("{} exists, and is not an empty directory", shown(path)),
                "name a new directory; nothing was overwritten",
            ));
        }
        Ok(Self {
            path: path.to_owned(),
            is_own,
            made: Vec::new(),
            index: None,
            entries: 0,
        })
    }

    /// Makes a file inside, with the directories above it. The node has chosen the path, from a
    /// signer's name for a document, and is not taken at its word.
    pub(super) fn file(&mut self, relative: &str) -> Result<NewFile> {
        let parts = Vec::from_iter(Path::new(relative).components());
        if parts.is_empty() || !parts.iter().all(|p| matches!(p, Component::Normal(_))) {
            return Err(Error::new(
                ErrorCode::Io,
                format_args!(
                    "the node names the path {}, which is outside the export",
                    Escaped::short(relative)
                ),
                "check that the configuration names your own node",
            ));
        }
        let (first, path) = (self.path.join(parts[0]), self.path.join(relative));
        if self.made.last() != Some(&first) {
            self.made.push(first);
        }
        let file = fs::create_dir_all(directory_of(&path)).and_then(|()| File::create_new(&path));
        let file = file.map_err(|error| Error::file("create", &path, &error))?;
        Ok(NewFile { file, path })
    }

    /// Writes all of the index that precedes its entries, unless that has been done.
    pub(super) fn begin_index(&mut self, page: &Export) -> Result<()> {
        if self.index.is_some() {
            return Ok(());
        }
        self.index = Some(BufWriter::new(self.file(UNFINISHED_INDEX)?.file));
        let head = [
            ("version", serde_json::json!(page.version)),
            ("notice", serde_json::json!(page.notice)),
            ("exported_by", serde_json::json!(page.exported_by)),
            ("exported", serde_json::json!(page.exported)),
        ];
        let head = head.map(|(key, value)| format!("\"{key}\": {value},\n"));
        self.write_index(|index| write!(index, "{{\n{}\"entries\": [", head.concat()))
    }

    /// Each entry is written as it comes, on a line of its own, so that memory does not grow with them.
    pub(super) fn add_to_index(&mut self, entry: &ExportedEntry) -> Result<()> {
        let separator = if self.entries == 0 { "\n" } else { ",\n" };
        self.entries += 1;
        self.write_index(|index| {
            index.write_all(separator.as_bytes())?;
            Ok(serde_json::to_writer(index, entry)?)
        })
    }

    fn write_index(
        &mut self,
        write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<()> {
        let written = self.index.as_mut().map_or(Ok(()), write);
        written.map_err(|error| Error::file("write", &self.path.join(INDEX), &error))
    }

    /// Makes everything durable, and then gives the index its name.
    pub(super) fn finish(mut self) -> Result<()> {
        let dir = self.path.clone();
        self.write_index(|index| {
            index.write_all(b"\n]\n}\n")?;
            index.flush()?;
            sync_volume(index.get_ref())?;
            fs::rename(dir.join(UNFINISHED_INDEX), dir.join(INDEX))
        })?;
        (self.made, self.is_own) = (Vec::new(), false);
        sync_dir(&dir).map_err(|error| Error::file("write", &dir, &error))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        for path in &self.made {
            _ = fs::remove_dir_all(path).or_else(|_| fs::remove_file(path));
        }
        if self.is_own {
            _ = fs::remove_dir(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leads_outside_or_onto_another_file() {
        let home = tempfile::tempdir().unwrap();
        let mut directory = Directory::create(&home.path().join("export")).unwrap();
        directory.file("1/0/a").unwrap().write(b"first").unwrap();
        let absolute = home.path().join("b").to_string_lossy().into_owned();
        for path in ["", ".", "../b", "1/../../b", &absolute, "1/0/a", "1/0/a/b"] {
            assert!(directory.file(path).is_err(), "{path}");
        }
        let first = fs::read(home.path().join("export/1/0/a"));
        assert_eq!(first.unwrap(), b"first");
        drop(directory);
        assert_eq!(fs::read_dir(home.path()).unwrap().count(), 0);
    }
}
