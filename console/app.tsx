import {
  AppShell,
  Burger,
  Button,
  Group,
  NavLink,
  Stack,
  Text,
  useComputedColorScheme,
  useMantineColorScheme,
} from '@mantine/core';
import { useDisclosure, useHash, useWindowEvent } from '@mantine/hooks';
import { useQueryClient } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { SIGNED_OUT, session } from './api.js';
import { CustomerPage } from './customer/customer-page.js';
import icon from './icon.svg';
import { ApiReference } from './pages/api-reference.js';
import { Catalog } from './pages/catalog.js';
import { Customers } from './pages/customers.js';
import { Events } from './pages/events.js';
import { Overview } from './pages/overview.js';
import { SignIn } from './pages/sign-in.js';
import { Webhooks } from './pages/webhooks.js';

const PAGES = [
  { path: 'overview', label: 'Overview', Page: Overview },
  { path: 'events', label: 'Events', Page: Events },
  { path: 'customers', label: 'Customers', Page: Customers },
  { path: 'catalog', label: 'Catalog', Page: Catalog },
  { path: 'webhooks', label: 'Webhooks', Page: Webhooks },
  { path: 'api', label: 'API reference', Page: ApiReference },
] as const;

export function App(): ReactNode {
  const [isSignedIn, setSignedIn] = useState(session.key() !== null);
  const queries = useQueryClient();
  useWindowEvent(SIGNED_OUT, () => {
    setSignedIn(false);
    queries.clear();
  });
  return isSignedIn ? <Shell /> : <SignIn onSignedIn={() => setSignedIn(true)} />;
}

function Shell(): ReactNode {
  const [hash] = useHash({ getInitialValueInEffect: false });
  const [isMenuOpen, menu] = useDisclosure();
  const { toggleColorScheme } = useMantineColorScheme();
  const isDark = useComputedColorScheme() === 'dark';
  const [, section, id = ''] = hash.split('/');
  const page = PAGES.find(({ path }) => path === section) ?? PAGES[0];
  const showsCustomer = page.path === 'customers' && /^[\w.-]+$/.test(id);
  return (
    <AppShell
      header={{ height: 56 }}
      navbar={{ width: 190, breakpoint: 'sm', collapsed: { mobile: !isMenuOpen } }}
      padding="lg"
    >
      <AppShell.Header>
        <Group h="100%" px="md" gap="xs" wrap="nowrap">
          <Burger opened={isMenuOpen} onClick={menu.toggle} hiddenFrom="sm" aria-label="Menu" />
          <img src={icon} alt="" width={26} height={26} />
          <Text fw={700} size="lg" mr="auto">
            Meterline
          </Text>
          <Button variant="default" size="xs" onClick={toggleColorScheme}>
            {isDark ? 'Light' : 'Dark'}
          </Button>
          <Button variant="default" size="xs" onClick={session.signOut}>
            Sign out
          </Button>
        </Group>
      </AppShell.Header>
      <AppShell.Navbar p="xs">
        {PAGES.map(({ path, label }) => (
          <NavLink
            key={path}
            href={`#/${path}`}
            label={label}
            aria-current={path === page.path ? 'page' : undefined}
            onClick={menu.close}
          />
        ))}
      </AppShell.Navbar>
      <AppShell.Main>
        <Stack maw={1280}>
          {showsCustomer ? <CustomerPage key={id} id={id} /> : <page.Page />}
        </Stack>
      </AppShell.Main>
    </AppShell>
  );
}
