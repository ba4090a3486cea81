// SPDX-License-Identifier: GPL-2.0

//! A drive on the loopback interface, with a thread for each queue.

use std::io::{self, BufReader, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;

use crate::command::Completion;
use crate::drive::{Drive, Queue};
use crate::script;
use crate::wire::{self, Request};

const POISONED: &str = "another thread has panicked";

struct Connection {
    stream: TcpStream,
    queue_id: AtomicU16,
    head: AtomicU16,
}

impl Queue for Connection {
    fn complete(&self, completion: &Completion) {
        let bytes = wire::encode(
            completion,
            self.queue_id.load(Relaxed),
            self.head.load(Relaxed),
        );
        if (&self.stream).write_all(&bytes).is_err() {
            self.close();
        }
    }

    fn close(&self) {
        // This fails only if the connection is down already.
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

/// Serves one [`Drive`] for as long as the process lives.
pub struct Server {
    drive: Mutex<Drive>,
    storm_started: Condvar,
    port: u16,
}

impl Server {
    /// Listens on `port` of 127.0.0.1, or on any free one if that is 0.
    pub fn start(drive: Drive, port: u16) -> io::Result<Arc<Self>> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        let server = Arc::new(Self {
            drive: Mutex::new(drive),
            storm_started: Condvar::new(),
            port: listener.local_addr()?.port(),
        });
        let (acceptor, weather) = (server.clone(), server.clone());
        thread::spawn(move || acceptor.accept(&listener));
        thread::spawn(move || weather.run_storms());
        Ok(server)
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Carries out one line of a script; see [`script::run`].
    pub fn run(&self, line: &str) -> Result<String, String> {
        let mut drive = self.drive();
        let reply = script::run(&mut drive, line);
        if drive.storm.is_some() {
            self.storm_started.notify_one();
        }
        reply
    }

    fn drive(&self) -> MutexGuard<'_, Drive> {
        self.drive.lock().expect(POISONED)
    }

    fn run_storms(&self) {
        let mut drive = self.drive();
        loop {
            drive = match drive.advance_storm() {
                Some(wait) => {
                    self.storm_started
                        .wait_timeout(drive, wait)
                        .expect(POISONED)
                        .0
                }
                None => self.storm_started.wait(drive).expect(POISONED),
            };
        }
    }

    fn accept(self: Arc<Self>, listener: &TcpListener) {
        for stream in listener.incoming().flatten() {
            let server = self.clone();
            thread::spawn(move || server.serve(stream));
        }
    }

    fn serve(&self, stream: TcpStream) {
        let connection = Arc::new(Connection {
            stream,
            queue_id: 0.into(),
            head: 0.into(),
        });
        let queue: Arc<dyn Queue> = connection.clone();
        match self.converse(&connection, &queue) {
            Err(error) if error.kind() == io::ErrorKind::InvalidData => {
                eprintln!("fake-drive: closing a connection that sent {error}");
            }
            _ => {}
        }
        self.drive().closed(&queue);
    }

    fn converse(&self, connection: &Connection, queue: &Arc<dyn Queue>) -> io::Result<()> {
        let mut stream = &connection.stream;
        stream.set_nodelay(true)?;
        let mut reader = BufReader::new(stream);
        let mut body = Vec::new();
        let (mut head, mut depth) = (0, 1);
        loop {
            match wire::receive(&mut reader, &mut body)? {
                Request::Initialize => stream.write_all(&wire::initialized())?,
                Request::Command(command, data) => {
                    if let Some(id) = command.connects() {
                        connection.queue_id.store(id, Relaxed);
                        depth = (command.0[11] & 0xffff) + 1;
                    }
                    head = (head + 1) % depth;
                    connection.head.store(head as u16, Relaxed);
                    self.drive().submit(queue, &command, data);
                }
            }
        }
    }
}
