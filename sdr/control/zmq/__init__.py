"""Messages of bytes between one server and its clients, over ZeroMQ. Internal.

Loopback needs no keys. Any other address needs CURVE keys, and then only a client with an
authorised key gets through. Sending never blocks, queues and messages are bounded, and one
connection keeps its order. Use each object from one thread.
"""
