import gc
import sys


def main() -> None:
    # Loading modules and coding frames both make thousands of objects, and little garbage.
    gc.set_threshold(50_000)
    try:
        from hamstream.cli import app

        app.main()
    except KeyboardInterrupt:  # while it was still loading
        sys.exit(130)


if __name__ == "__main__":
    main()
