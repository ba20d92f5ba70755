"""Cases: each machine's episodes gathered as they arrive, and what people have said about them."""
