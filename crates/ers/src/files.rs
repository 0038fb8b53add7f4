//! The user's files: inputs that are checked before any key is spent, and outputs that appear
//! whole or not at all.

use std::{
    fmt::Display,
    fs::{self, File, Permissions},
    io::{self, Read, Write},
    os::{
        fd::AsFd,
        unix::fs::{MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
};

use ers_core::{Envelope, MAX_SIGNATURE_FILE_BYTES, text::Escaped};
pub(crate) use ers_keys::files::directory_of;
use ers_keys::files::{ReadError, create_dirs, read_bounded, sync_dir};
use ers_node::{Error, ErrorCode, Upload};
use indicatif::ProgressBar;
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use crate::{Result, output::Output, usage};

/// Whether a path stands for standard input or output.
pub(crate) fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// A path for a terminal.
pub(crate) fn shown(path: &Path) -> Escaped<'_> {
    Escaped::new(path.as_os_str().as_encoded_bytes())
}

/// `FILE.ers`.
pub(crate) fn signature_beside(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".ers");
    name.into()
}

fn standard_input() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

/// A document that exists and can be read.
pub(crate) struct Input {
    pub(crate) path: PathBuf,
    /// The last part of the path, or its path within a tree.
    name: Vec<u8>,
    /// Unknown for a pipe.
    pub(crate) length: Option<u64>,
    /// The device and inode, which are the same under every name.
    identity: (u64, u64),
}

impl Input {
    pub(crate) fn check(path: &Path) -> Result<Self> {
        let examine = || {
            let metadata = match is_standard(path) {
                true => standard_input()?.metadata()?,
                false => fs::metadata(path)?,
            };
            if metadata.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            // Opening a pipe and closing it again would end its writer.
            if metadata.is_file() && !is_standard(path) {
                File::open(path)?;
            }
            Ok(metadata)
        };
        let metadata = examine().map_err(|error| Error::file("read", path, &error))?;
        Ok(Self {
            path: path.to_owned(),
            name: (path
                .file_name()
                .unwrap_or(path.as_os_str())
                .as_encoded_bytes())
            .to_vec(),
            length: metadata.is_file().then_some(metadata.len()),
            identity: (metadata.dev(), metadata.ino()),
        })
    }

    pub(crate) fn named(self, name: Vec<u8>) -> Self {
        Self { name, ..self }
    }

    pub(crate) fn name(&self) -> &[u8] {
        &self.name
    }

    pub(crate) fn identity(&self) -> (u64, u64) {
        self.identity
    }

    /// The inputs' lengths added up, unless one is unknown.
    pub(crate) fn total(inputs: &[Self]) -> Option<u64> {
        inputs.iter().map(|input| input.length).sum()
    }

    pub(crate) fn upload(&self, bar: &ProgressBar) -> Result<Upload> {
        let upload = if is_standard(&self.path) {
            let file = standard_input().map_err(|error| Error::file("read", &self.path, &error))?;
            Upload::opened("-", file)
        } else {
            Upload::file(&self.path)
        };
        let bar = bar.clone();
        Ok(upload
            .with_name(self.name())
            .with_progress(move |bytes| bar.inc(bytes)))
    }

    pub(crate) fn open(&self) -> io::Result<Box<dyn Read + Send>> {
        Ok(if is_standard(&self.path) {
            Box::new(io::stdin())
        } else {
            Box::new(File::open(&self.path)?)
        })
    }

    /// All of it, or the error that `too_large` makes if it has more than `limit` bytes.
    pub(crate) fn read_small(
        &self,
        limit: u64,
        too_large: impl FnOnce(ReadError) -> Error,
    ) -> Result<Zeroizing<Vec<u8>>> {
        let read = || read_bounded(self.open()?, limit);
        read().map_err(|error| match error {
            ReadError::Io(error) => Error::file("read", &self.path, &error),
            ReadError::TooLarge(_) => too_large(error),
        })
    }
}

/// Reads a signature file.
pub(crate) fn read_signature(path: &Path) -> Result<Envelope> {
    let input = Input::check(path).map_err(|mut error| {
        error.hint = "check the path; `ers sign FILE` writes FILE.ers".to_owned();
        error
    })?;
    let damaged = |cause: &dyn Display| {
        let beside = signature_beside(path);
        let hint = match as_signature(&beside) {
            Some(_) => format!(
                "this looks like a document, whose signature is {}",
                shown(&beside)
            ),
            None => {
                "check that it is the right file, or get a fresh copy from the signer".to_owned()
            }
        };
        Error::new(
            ErrorCode::BadSignature,
            format_args!(
                "{} is damaged or is no signature file: {cause}",
                shown(path)
            ),
            hint,
        )
    };
    let bytes = input.read_small(MAX_SIGNATURE_FILE_BYTES, |_| {
        damaged(&"this is too large to be a signature file")
    })?;
    Envelope::parse(&bytes).map_err(|error| damaged(&error))
}

/// The signature in a regular file that holds nothing else. A mail that quotes one is a document,
/// which must not be replaced or left out. A pipe is left unread.
pub(crate) fn as_signature(path: &Path) -> Option<Envelope> {
    let metadata = fs::metadata(path).ok()?;
    let fits =
        !is_standard(path) && metadata.is_file() && metadata.len() <= MAX_SIGNATURE_FILE_BYTES;
    Envelope::parse_unchanged(&fits.then(|| fs::read(path))?.ok()?).ok()
}

/// Reads a signature that the node gave.
pub(crate) fn from_node(signature: &str) -> Result<Envelope> {
    let hint = "run the same release as the node";
    Envelope::parse(signature.as_bytes())
        .map_err(|error| Error::new(ErrorCode::BadSignature, error, hint))
}

/// Where `-o` points.
pub(crate) enum Sink<'a> {
    File(Destination),
    Standard(&'a Output),
}

impl<'a> Sink<'a> {
    /// Standard output for `-`, and otherwise as [`Destination::check`].
    pub(crate) fn open(
        path: &Path,
        inputs: &[Input],
        force: bool,
        out: &'a Output,
    ) -> Result<Self> {
        if !is_standard(path) {
            return Destination::check(path, inputs, force).map(Self::File);
        }
        out.reserve_for_data();
        Ok(Self::Standard(out))
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::File(file) => return file.write(bytes),
            // The JSON object carries the content.
            Self::Standard(out) if out.is_json() => {}
            Self::Standard(out) => out.data(bytes),
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<()> {
        match self {
            Self::File(file) => file.finish(),
            Self::Standard(_) => Ok(()),
        }
    }
}

/// A file that is being written under another name. Dropped before its end, it leaves nothing.
pub(crate) struct Destination {
    path: PathBuf,
    temporary: NamedTempFile,
    force: bool,
}

impl Destination {
    /// Makes sure that `path` can be written, is none of `inputs`, and is new unless `force`.
    pub(crate) fn check(path: &Path, inputs: &[Input], force: bool) -> Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|old| {
            inputs
                .iter()
                .any(|input| input.identity == (old.dev(), old.ino()))
        }) {
            return Err(usage(
                format_args!("{} is also an input", shown(path)),
                "choose another output with -o",
            ));
        }
        if existing.is_some_and(|old| !old.is_file())
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            return Err(usage(
                format_args!("{} is not a regular file", shown(path)),
                "name a file with -o, or `-o -` for standard output",
            ));
        }
        match path.symlink_metadata() {
            Ok(_) if !force => {
                return Err(usage(
                    format_args!("{} exists", shown(path)),
                    "choose another output with -o, or replace it with --force",
                ));
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound || path.file_name().is_none() => {
                return Err(Error::file("write", path, &error));
            }
            _ => {}
        }
        let mut builder = tempfile::Builder::new();
        let temporary = builder
            .prefix(".ers-")
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(directory_of(path));
        // The library's message names the temporary file, which would only confuse.
        let temporary =
            temporary.map_err(|error| Error::file("write", path, &error.kind().into()))?;
        Ok(Self {
            path: path.to_owned(),
            temporary,
            force,
        })
    }

    /// As [`Self::check`], for a file whose name the command chooses. It makes `dir` if need be.
    pub(crate) fn inside(dir: &Path, name: &str, force: bool) -> Result<Self> {
        create_dirs(dir, 0o777).map_err(|error| Error::file("create", dir, &error))?;
        Self::check(&dir.join(name), &[], force).map_err(|mut error| {
            if error.code == ErrorCode::BadRequest {
                error.hint = "name another directory, or replace old files with --force".to_owned();
            }
            error
        })
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.temporary
            .as_file()
            .write_all(bytes)
            .map_err(|error| Error::file("write", &self.path, &error))
    }

    /// Gives the file its name.
    pub(crate) fn finish(self) -> Result<()> {
        let Self {
            path,
            temporary,
            force,
        } = self;
        let publish = || {
            temporary.as_file().sync_all()?;
            if force {
                temporary.persist(&path)
            } else {
                temporary.persist_noclobber(&path)
            }?;
            sync_dir(directory_of(&path))
        };
        publish().map_err(|error| Error::file("write", &path, &error))
    }
}

/// Writes named files into `dir`, and returns their paths. One that is there already with the same
/// content needs no `force`. Nothing is written unless all can be.
pub(crate) fn write_generated(
    dir: &Path,
    files: &[(String, impl AsRef<[u8]>)],
    force: bool,
) -> Result<Vec<PathBuf>> {
    let mut changed = Vec::new();
    for (name, content) in files {
        let (path, content) = (dir.join(name), content.as_ref());
        if !(path.is_file() && fs::read(&path).is_ok_and(|old| old == content)) {
            let mut destination = Destination::inside(dir, name, force)?;
            destination.write(content)?;
            changed.push(destination);
        }
    }
    changed.into_iter().try_for_each(Destination::finish)?;
    Ok(files.iter().map(|(name, _)| dir.join(name)).collect())
}

/// Writes a whole new file.
pub(crate) fn write_new(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut destination = Destination::check(path, &[], false)?;
    destination.write(bytes)?;
    destination.finish()
}

/// One sync for all files, since there may be a million.
pub(crate) fn sync_volume(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    rustix::fs::syncfs(file)?;
    #[cfg(not(target_os = "linux"))]
    rustix::fs::sync();
    file.sync_all()
}
