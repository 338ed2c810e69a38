//! The application instance certificate: one that is given, or one of our own making.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use meltwatch_tls::read_pem;
use opcua::crypto::{KeySize, PrivateKey, X509, X509Data};
use tokio_rustls::rustls::pki_types::{CertificateDer, pem::PemObject};
use x509_cert::der::Decode;
use x509_cert::ext::pkix::{SubjectAltName, name::GeneralName};

use crate::{Identity, ServiceError};

pub(super) const KEEP_CLIENTS_FOR: Duration = Duration::from_secs(60);
const VALID_DAYS: u32 = 3650;
const MAKE_ONE: &str = "make one with `openssl req -x509 -newkey rsa:2048 -nodes -days 3650 \
    -keyout opcua.key -out opcua.pem -subj /CN=meltwatch \
    -addext subjectAltName=URI:urn:HOST:meltwatch,DNS:HOST -addext basicConstraints=CA:FALSE \
    -addext keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign \
    -addext extendedKeyUsage=serverAuth,clientAuth`, or leave out --opcua-cert and --opcua-key";

/// Files that the library can read. All paths are absolute.
pub(super) struct Certificate {
    pub(super) folder: PathBuf,
    pub(super) der: PathBuf,
    pub(super) key: PathBuf,
    /// Clients insist that the server calls itself as its certificate does.
    pub(super) application_uri: String,
}

impl Certificate {
    pub(super) fn prepare(
        data: &Path,
        given: Option<&Identity>,
        host: &str,
    ) -> Result<Self, ServiceError> {
        let absolute = |path: &Path| path::absolute(path).map_err(|error| unusable(path, error));
        let folder = absolute(&data.join("opcua"))?;
        for clients in [folder.join("trusted"), folder.join("rejected")] {
            fs::create_dir_all(&clients).map_err(|error| unusable(&clients, error))?;
        }
        let own = Identity { certificate: folder.join("own.der"), key: folder.join("own.key") };
        if given.is_none() && !own.certificate.exists() {
            create(&own, host)?;
        }
        let identity = given.unwrap_or(&own);
        let (bytes, application_uri) = check(identity, host)?;
        let mut der = own.certificate.clone();
        if given.is_some() {
            // The library goes by a file's extension, and reads only one certificate.
            der = folder.join("given.der");
            fs::write(&der, bytes).map_err(|error| unusable(&der, error))?;
        }
        Ok(Self { key: absolute(&identity.key)?, folder, der, application_uri })
    }

    /// The library stores the certificate of whoever connects, which must not fill the disk.
    pub(super) fn forget_clients(&self) {
        for file in fs::read_dir(self.folder.join("trusted")).into_iter().flatten().flatten() {
            let written = file.metadata().and_then(|metadata| metadata.modified());
            if written.is_ok_and(|at| at.elapsed().is_ok_and(|age| age > KEEP_CLIENTS_FOR)) {
                fs::remove_file(file.path()).ok();
            }
        }
    }
}

/// Gives the certificate as DER, and its URI.
fn check(identity: &Identity, host: &str) -> Result<(Vec<u8>, String), ServiceError> {
    let Identity { certificate: path, key: key_path } = identity;
    let lacking = |path: &Path, lack: &str| unusable(path, format!("{lack}; {MAKE_ONE}"));
    let mut der = fs::read(path).map_err(|error| unusable(path, error))?;
    if let Ok(pem) = read_pem(path) {
        der = CertificateDer::from_pem_slice(&pem).map(|der| der.to_vec()).unwrap_or_default();
    }
    let (Ok(parsed), Ok(certificate)) =
        (x509_cert::Certificate::from_der(&der), X509::from_der(&der))
    else {
        return Err(lacking(path, "it holds no certificate in PEM or DER"));
    };
    let fields = parsed.tbs_certificate;
    let names = fields.get::<SubjectAltName>().ok().flatten().map(|(_, names)| names.0);
    let uri = names.into_iter().flatten().find_map(|name| match name {
        GeneralName::UniformResourceIdentifier(uri) => Some(uri.to_string()),
        _ => None,
    });
    let uri = uri.ok_or_else(|| lacking(path, "it lacks a URI in its subjectAltName"))?;
    if certificate.public_key().is_err() {
        return Err(lacking(path, "its key is not RSA, which OPC UA needs"));
    }

    File::open(key_path).map_err(|error| unusable(key_path, error))?;
    let key = PrivateKey::read_pem_file(key_path).map_err(|_| {
        lacking(key_path, "it must hold only an RSA key, in plain PEM and without a passphrase")
    })?;
    if !(2048..=4096).contains(&key.bit_length()) {
        return Err(lacking(key_path, "the key must have 2048 to 4096 bits"));
    }
    if key.public_key_to_info().ok() != Some(fields.subject_public_key_info) {
        return Err(unusable(key_path, format!("it is not the key of {}", path.display())));
    }

    let remedy = "replace it, or delete it if the service made it";
    if certificate.is_time_valid(&opcua::types::DateTime::now().as_chrono()).is_err() {
        tracing::warn!("OPC UA clients may refuse {}: it is out of date; {remedy}", path.display());
    } else if certificate.is_hostname_valid(host).is_err() {
        tracing::warn!(
            "OPC UA clients may refuse {}: it is not for {host}; {remedy}",
            path.display()
        );
    }
    Ok((der, uri))
}

fn create(
    Identity { certificate: path, key: key_path }: &Identity,
    host: &str,
) -> Result<(), ServiceError> {
    let computer = X509Data::computer_hostnames().pop().filter(|name| name.is_ascii());
    let mut hosts = vec![computer.unwrap_or_else(|| host.to_owned())];
    let uri = format!("urn:{}:meltwatch", hosts[0]);
    hosts.extend([host, "localhost", "127.0.0.1"].map(str::to_owned));
    hosts.sort();
    hosts.dedup();
    let names = X509Data::alt_host_names(&uri, Some(hosts), false, false, false);
    let (certificate, key) = X509::cert_and_pkey(&X509Data {
        key_size: 2048,
        common_name: "meltwatch".to_owned(),
        organization: "meltwatch".to_owned(),
        organizational_unit: String::new(),
        country: String::new(),
        state: String::new(),
        alt_host_names: names,
        certificate_duration_days: VALID_DAYS,
    })
    .map_err(|error| unusable(path, error))?;

    let key = key.to_der().map_err(|error| unusable(key_path, error))?;
    // A line of PEM holds 48 bytes.
    let lines = key.as_bytes().chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n");
    let lines: String = lines.collect();
    let pem = format!("-----BEGIN PRIVATE KEY-----\n{lines}-----END PRIVATE KEY-----\n");
    write(key_path, pem.as_bytes(), 0o600).map_err(|error| unusable(key_path, error))?;
    // Last, because its being there says that both files are.
    write(path, certificate.as_byte_string().as_ref(), 0o644)
        .map_err(|error| unusable(path, error))?;
    tracing::info!(certificate = %path.display(), "made a certificate for OPC UA clients to trust");
    Ok(())
}

/// The file appears whole or not at all.
fn write(
    path: &Path,
    bytes: &[u8],
    #[cfg_attr(not(unix), expect(unused))] mode: u32,
) -> io::Result<()> {
    let (partial, mut options) = (path.with_added_extension("partial"), File::options());
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let mut file = options.write(true).create(true).truncate(true).open(&partial)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(partial, path)
}

fn unusable(path: &Path, cause: impl ToString) -> ServiceError {
    ServiceError::Pem { path: path.to_owned(), cause: cause.to_string() }
}
